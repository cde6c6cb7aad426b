"""One writer at a time in a folder, with no lock outliving its holder."""

import errno
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from nowcast.errors import LockedError, Message
from nowcast.store.folders import WriteError

if TYPE_CHECKING:
    from filelock import BaseFileLock

log = logging.getLogger(__name__)

LEASE_SECONDS = 30.0

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    from filelock import Timeout

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquire(folder)
    except Timeout:
        raise LockedError(f"{folder}: another run holds this folder.\nTry again when it has ended.") from None
    except OSError as error:
        raise WriteError(
            f"{folder}: cannot write ({error.strerror}).\nCheck its permissions, or choose another --output."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _acquire(folder: Path) -> "BaseFileLock":
    """Take the system's lock, which ends with its process. On a mount that has none, take a lease.

    Its holder keeps touching the lease's file. One that stays untouched is taken over, whatever host made it.
    """
    from filelock import FileLock, SoftFileLease

    lock: BaseFileLock = FileLock(folder / ".lock", timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        lock = SoftFileLease(
            folder / ".lease",
            lease_duration=LEASE_SECONDS,
            heartbeat_interval=LEASE_SECONDS / 10,
            on_compromise=lambda _: log.warning(
                Message(f"{folder}: the lock was lost, so another run may be at work.", "lock_lost")
            ),
        )
        if (folder / ".lease").exists():
            log.info(
                f"Waiting up to {1.5 * LEASE_SECONDS:.0f} s to see if the run that holds {folder} is still going."
            )
        lock.acquire(timeout=1.5 * LEASE_SECONDS)
    return lock
