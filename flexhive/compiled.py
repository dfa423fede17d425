"""The decorator that turns a function into cached machine code."""

import hashlib
import inspect
import os
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}
INNER_OPTIONS = _OPTIONS | {"_nrt": False}

# `_LightCache` leans on Numba's internals, so any other release gets the public cache.
_KNOWN_NUMBA = numba.__version__.startswith("0.68.")

if _KNOWN_NUMBA:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class _LightCache(FunctionCache):  # type: ignore[misc]
        """Numba's own cache sets up the whole compiler before it loads. The runtime is enough."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            # Numba counts its files from 1 with no lock, so hosts that compile for different types
            # or processors at once can leave one's code under the other's entry.
            stem = self._impl.filename_base
            self._cache_file._data_name = lambda _: f"{stem}.{secrets.token_hex(8)}.nbc"

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            rtsys.initialize(target_context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(sig, target_context)


def kernel(function: Function) -> Function:
    """Compile a function on first use and keep the result on disk.

    There is no fast math: with it, code that was just compiled and code from the cache add up in
    different orders, and so give different bits.

    Prefer loops to NumPy's reductions and searches, such as `sum`. Those are slow to compile, and
    make each process that loads the kernel import SciPy.
    """
    return _cached(function, partial(numba.njit, **_OPTIONS, _nrt=True))


def inner(function: Function) -> Function:
    """A kernel that makes no array and returns none.

    It counts no references to its arrays, which would take longer than its work, and far longer
    to compile.
    """
    return _cached(function, partial(numba.njit, **INNER_OPTIONS))


def _cached(function: Function, compile_: Callable[..., Any]) -> Function:
    chosen_dir = numba.config.CACHE_DIR
    cache_dir = _cache_dir(Path(inspect.getfile(function)).parent, chosen_dir)
    if cache_dir is None:
        _warn_uncached()
        return cast(Function, compile_(function))
    numba.config.CACHE_DIR = str(cache_dir)
    try:
        compiled = compile_(function, cache=not _KNOWN_NUMBA)
        if _KNOWN_NUMBA:
            compiled._cache = _LightCache(function)
        return cast(Function, compiled)
    finally:
        numba.config.CACHE_DIR = chosen_dir


@cache
def _cache_dir(source_dir: Path, chosen_dir: str) -> Path | None:
    """The first writable place. Numba's own second choices would lack the fingerprint."""
    fingerprint = _fingerprint()
    for root in _cache_roots(source_dir, chosen_dir):
        with suppress(OSError):
            (root / fingerprint).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / fingerprint).close()
            return root / fingerprint
    return None


def _cache_roots(source_dir: Path, chosen_dir: str) -> Iterator[Path]:
    if chosen_dir:
        yield Path(chosen_dir)
    yield source_dir / "__pycache__"
    with suppress(RuntimeError):  # the user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "flexhive"
    with suppress(OSError):
        own = Path(tempfile.gettempdir()) / f"flexhive-cache-{os.getuid()}"
        own.mkdir(mode=0o700, exist_ok=True)
        status = own.lstat()
        # What is in the cache gets executed, so nobody else may have had a hand in it.
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield own


@cache
def _warn_uncached() -> None:
    print(
        "warning: the compiled solvers cannot be kept anywhere, so every process compiles them "
        "anew. Set NUMBA_CACHE_DIR to a folder that you can write to",
        file=sys.stderr,
    )


@cache
def _fingerprint() -> str:
    # Numba notices a change to a kernel's own file, but not to the kernels that it calls.
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    kernels = b"".join(source for source in sources if b"flexhive.compiled" in source)
    return hashlib.sha256(kernels + Path(__file__).read_bytes()).hexdigest()[:12]
