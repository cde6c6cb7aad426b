"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import logging
import os
import pickle
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.extending import register_jitable

from nowcast.errors import NowcastError

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: list[Any] = []
TESTED_NUMBA = "0.68"

# Kernels allocate nothing, so numba's reference counting, a large cost on small matrices, is switched off.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    try:
        _enable_caching(compiled)
    except (AttributeError, ImportError, TypeError):
        # numba's own cache would keep code that was compiled from an older engine.
        _warn_uncached()
        compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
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
        files = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
        return isinstance(files, _CheckedFiles) and files.has_entries()

    return all(compiled.signatures or cached(compiled) for compiled in KERNELS)


class _CheckedFiles:
    """Stands before numba's files of one kernel. What is damaged, or of another engine, counts as absent."""

    def __init__(self, files: Any, stamp: bytes) -> None:
        from numba.core.serialize import dumps

        self._stamp, self._dumps, self._index = stamp, dumps, files._load_index
        self._load, self._save, self.flush = files.load, files.save, files.flush

    def has_entries(self) -> bool:
        with suppress(Exception):  # unpickling a damaged file can raise anything
            return bool(self._index())
        return False

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            digest, content = self._load(key)
            if digest == hashlib.sha256(self._stamp + content).digest():
                stored_key, code = pickle.loads(content)
                return code if stored_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        content = self._dumps((key, code))
        with suppress(OSError):  # a full disk costs only the next run's time
            if not self.has_entries():
                self.flush()
            self._save(key, (hashlib.sha256(self._stamp + content).digest(), content))


def _enable_caching(compiled: Any) -> None:
    """numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache. After those comes a private
    temporary folder, and then compiling in every process.
    """
    try:
        compiled.enable_caching()
    except RuntimeError:
        try:
            numba.config.CACHE_DIR = str(_private_folder())
            compiled.enable_caching()
        except (OSError, RuntimeError):
            return
    store = compiled._cache
    files = store._cache_file
    files._source_stamp = files._source_stamp, _engine_digest()
    store._cache_file = _CheckedFiles(files, repr(files._source_stamp).encode())
    # Loading from the cache first imports all of numba's compiler and scipy.linalg, a quarter of a command's
    # time. These kernels call nothing from either.
    store.load_overload = getattr(store, "_load_overload", store.load_overload)


@cache
def _engine_digest() -> str:
    """numba hashes only a kernel's own file, and not those of the subroutines that are compiled into it."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _warn_uncached() -> None:
    log.warning(
        f"numba {numba.__version__} keeps its cache in a way that nowcast does not know, so every command "
        f'compiles the kernels anew.\nUpgrade nowcast, or run: pip install "numba=={TESTED_NUMBA}.*"'
    )


def _refuse(*_: Any) -> NoReturn:
    raise NowcastError(
        "NUMBA_DISABLE_JIT is set, and nowcast's kernels run only when they are compiled.\n"
        "Unset it, or set it to 0, for this command."
    )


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
