"""From a cold cache, one worker compiles each kernel while any other waits to load it."""

import fcntl
from pathlib import Path

from numba.core.dispatcher import Dispatcher


def take_turns():
    compile_ = Dispatcher.compile

    def locked(kernel, signature):
        if not (kernel.py_func.__module__.startswith("flexhive.") and kernel.stats.cache_path):
            return compile_(kernel, signature)
        # A caller's lock is taken before its callees', so there can be no circle of waiting.
        name = f"{kernel.py_func.__module__}.{kernel.__name__}.lock"
        with Path(kernel.stats.cache_path, name).open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return compile_(kernel, signature)

    Dispatcher.compile = locked
