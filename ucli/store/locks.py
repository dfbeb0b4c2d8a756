"""Tells live runs from dead ones. A run holds a file lock, which the system frees however the process ends."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ucli.errors import InputError


def _lock_path(database: Path, run_id: int) -> Path:
    database = database.resolve()
    return database.with_name(f"{database.name}-run{run_id}.lock")


@contextmanager
def holding(database: Path, run_id: int, holder: str = "") -> Iterator[None]:
    lock = FileLock(_lock_path(database, run_id))
    try:
        lock.acquire(timeout=0.5)  # a report holds it for a moment, to look
    except Timeout:
        raise InputError(
            f"run {run_id} is still running{holder}; stop it first, or watch it with `ucli report`"
        ) from None
    except OSError as error:
        raise InputError(f"{database}: cannot write beside it ({error.strerror}); is the folder read-only?") from error
    try:
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def is_held(database: Path, run_id: int) -> bool:
    if not _lock_path(database, run_id).exists():
        return False
    try:
        with FileLock(_lock_path(database, run_id), timeout=0.05):
            return False
    except OSError:  # held; or unknown, for lack of permission, and then the stored status stands
        return True
