"""A file lock that admits one process to a folder. The system frees it however that process dies."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from torchdmol.errors import InputError

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: Path, holder: str) -> Iterator[None]:
    """Hold ``folder`` for a "job" or a "sweep", or refuse at once if another one holds it.

    The lock's file stays behind: deleting it would let two later processes lock two files of one name.
    """
    lock = FileLock(folder / f".{holder}.lock")
    try:
        _check_lock_support(Path(lock.lock_file))
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another {holder} is running in {folder}. Wait for it to end, or choose another folder. "
            f"If you are sure that none is, delete .{holder}.lock there."
        ) from None
    except (NotImplementedError, OSError) as error:  # as on some clusters' shared disks
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        print(f"{folder} cannot be locked, so start no second {holder} in it.", file=sys.stderr)
    try:
        yield
    finally:
        lock.release()


def _check_lock_support(path: Path) -> None:
    """Raise if the disk has no locks. filelock would then use a marker file, which outlives a killed job."""
    if sys.platform != "win32":
        import fcntl

        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_UN)
