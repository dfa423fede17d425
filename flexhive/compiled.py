"""The decorator that turns a function into cached machine code."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function on first use and keep the result on disk.

    There is no fast math: with it, code that was just compiled and code from the cache add up in
    different orders, and so give different bits.
    """
    chosen_dir = numba.config.CACHE_DIR
    source_dir = Path(inspect.getfile(function)).parent
    cache_root = Path(chosen_dir) if chosen_dir else source_dir / "__pycache__"
    numba.config.CACHE_DIR = str(cache_root / _fingerprint(source_dir))
    try:
        compile_ = numba.njit(cache=True, error_model="numpy", forceinline=True)
        return cast(Function, compile_(function))
    finally:
        numba.config.CACHE_DIR = chosen_dir


@cache
def _fingerprint(source_dir: Path) -> str:
    # Numba notices a change to a kernel's own file, but not to the kernels that it calls.
    sources = (path.read_bytes() for path in sorted(source_dir.glob("*.py")))
    kernels = b"".join(source for source in sources if b"@kernel" in source)
    return hashlib.sha256(kernels + Path(__file__).read_bytes()).hexdigest()[:12]
