"""How kernels are compiled, and where the compiled code is kept."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: list[Any] = []

# Kernels allocate nothing, so numba's reference counting, a large cost on small matrices, is switched off.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache. After those comes a private
    temporary folder, and then compiling in every process.
    """
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:
        with suppress(OSError, RuntimeError):
            numba.config.CACHE_DIR = str(_private_folder())
            compiled.enable_caching()
    # Loading from the cache first imports all of numba's compiler and scipy.linalg, a quarter of a command's
    # time. These kernels call nothing from either.
    if hasattr(compiled._cache, "_load_overload"):
        compiled._cache.load_overload = compiled._cache._load_overload
    KERNELS.append(compiled)
    return cast(Function, compiled)


def subroutine(function: Function) -> Function:
    """Mark a function that only kernels call."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Mark a subroutine that is too short to be worth a call."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def is_compiled() -> bool:
    """Return whether every kernel is in memory or in an up-to-date cache."""

    def cached(compiled: Any) -> bool:
        index = getattr(compiled._cache, "_cache_file", None)
        return index is not None and bool(index._load_index())

    return all(compiled.signatures or cached(compiled) for compiled in KERNELS)


def _private_folder() -> Path:
    """Return a temporary folder that no other user can write to: cached code is run when it is loaded."""
    if not hasattr(os, "getuid"):
        raise PermissionError("the folder's owner cannot be checked")
    folder = Path(tempfile.gettempdir()) / f"nowcast-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"{folder} is not private")
    return folder
