"""Tells live runs from dead ones. A run holds a file lock, which the system frees however the process ends."""

import errno
import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout

from ucli.errors import InputError

log = logging.getLogger("ucli")

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_held_here: set[Path] = set()  # by this process, which need not wait to find that out
_announced: set[Path] = set()  # files that stand in for a lock, of which the user has been told


def lacks_locks(database: Path, call: Literal["flock", "lockf"]) -> bool:
    """Tell whether the database's file system refuses a kind of lock. Runs take `flock`, and SQLite `lockf`."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        # Not the database itself: closing it would drop the locks that SQLite holds in this process.
        with tempfile.TemporaryFile(dir=database.resolve().parent) as probe:
            getattr(fcntl, call)(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _UNSUPPORTED
    return False


def _lock_path(database: Path, run_id: int) -> Path:
    database = database.resolve()
    return database.with_name(f"{database.name}-run{run_id}.lock")


@contextmanager
def holding(database: Path, run_id: int, holder: str = "") -> Iterator[None]:
    path = _lock_path(database, run_id)
    lock = FileLock(path)
    try:
        if lacks_locks(database, "flock"):
            path.touch(exist_ok=False)  # the file alone keeps a second process out, but it outlives a killed one
            _announce(path, f"{database}: its file system has no file locks; if this run is killed, delete {path}")
        else:
            lock.acquire(timeout=0.5)  # a report holds it for a moment, to look
    except FileExistsError:
        raise InputError(_cannot_tell(database, run_id, holder)) from None
    except Timeout:
        raise InputError(
            f"run {run_id} is still running{holder}; stop it first, or watch it with `ucli report`"
        ) from None
    except OSError as error:
        raise InputError(f"{database}: cannot write beside it ({error.strerror}); is the folder read-only?") from error
    _held_here.add(path)
    try:
        yield
    finally:
        _held_here.discard(path)
        with suppress(OSError):
            path.unlink()
        lock.release()


def is_held(database: Path, run_id: int) -> bool:
    path = _lock_path(database, run_id)
    if not path.exists():
        return False
    if path in _held_here:
        return True
    if lacks_locks(database, "flock"):
        _announce(path, _cannot_tell(database, run_id))
        return True
    try:
        with FileLock(path, timeout=0.05):
            return False
    except (OSError, NotImplementedError):  # held; or unknown, in a read-only folder, and the stored status stands
        return True


def _announce(path: Path, notice: str) -> None:
    if path not in _announced:
        _announced.add(path)
        log.warning(notice)


def _cannot_tell(database: Path, run_id: int, holder: str = "") -> str:
    return (
        f"{database}: its file system has no file locks, so ucli cannot tell whether run {run_id}{holder} has ended; "
        f"if it has, delete {_lock_path(database, run_id)}"
    )
