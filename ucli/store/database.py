"""Opens a database safely, and turns SQLite's failures into messages."""

import itertools
import logging
import os
import sqlite3
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, StaticPool, create_engine
from sqlalchemy.exc import DBAPIError

from ucli.bundled import MIGRATIONS
from ucli.errors import InputError, Interrupted, UcliError
from ucli.options import DEFAULT_DATABASE
from ucli.store.locks import lacks_locks
from ucli.store.tables import APPLICATION_ID, REVISION

log = logging.getLogger("ucli")

_SECONDS_BEFORE_NOTICE = 3
_READ_ONLY = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)  # the file, or the folder for its journal
_MIGRATING = threading.Lock()  # Alembic keeps its context in globals
_NO_LOCKS = (
    "its file system has no file locks, which SQLite needs; keep the database on another disk and name it with --db, "
    "or have locks switched on (Lustre: mount with flock; NFS: start the lock service)"
)
_LOCK_FAILURES = (sqlite3.SQLITE_IOERR_LOCK, sqlite3.SQLITE_IOERR_RDLOCK, sqlite3.SQLITE_IOERR_CHECKRESERVEDLOCK)
_FAILURES: dict[int, tuple[type[UcliError], str]] = {
    **dict.fromkeys(_LOCK_FAILURES, (InputError, _NO_LOCKS)),
    sqlite3.SQLITE_FULL: (UcliError, "the disk is full; everything up to the last step is kept"),
    sqlite3.SQLITE_IOERR: (
        UcliError,
        "cannot write: the disk is full, over quota or failing; everything up to the last step is kept",
    ),
    sqlite3.SQLITE_READONLY: (InputError, "the file or its folder is read-only; choose another with --db"),
    sqlite3.SQLITE_CANTOPEN: (
        InputError,
        "cannot open it: the folder is missing or read-only; choose another with --db",
    ),
    sqlite3.SQLITE_NOTADB: (InputError, "this is not a ucli database"),
    sqlite3.SQLITE_CORRUPT: (InputError, "the database is damaged"),
}


class Database:
    def __init__(self, path: Path, create: bool) -> None:
        self.path = path
        self.signal_number: Callable[[], int] = lambda: 0  # of a request to stop
        if path.is_dir() or str(path) == ":memory:":
            raise InputError(f"{path}: the database must be a file")
        if path.exists() and path.stat().st_size == 1:  # SQLite would take it for an empty one
            raise InputError(f"{path}: this is not a ucli database")
        if not create and not path.exists():
            raise InputError(f"{path}: no such database; `ucli solve` creates one, and --db names another")
        if lacks_locks(path, "lockf"):  # SQLite takes ENOLCK for someone else's lock, which would be waited for
            raise InputError(f"{path}: {_NO_LOCKS}")
        self._engine = create_engine("sqlite://", creator=lambda: _connection(path), poolclass=StaticPool)
        try:
            self._bring_up_to_date(create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                # Locks are taken at once: one that is upgraded later can fail without waiting.
                for statement in ["BEGIN IMMEDIATE"] if write else ["BEGIN", "SELECT count(*) FROM sqlite_master"]:
                    self._patiently(connection, statement)
                yield connection
                self._patiently(connection, "COMMIT")
        except DBAPIError as error:
            known = _FAILURES.get(_extended_code(error)) or _FAILURES.get(_code(error))
            kind, cause = known or (UcliError, f"SQLite says: {error.orig}")
            raise kind(f"{self.path}: {cause}") from error

    def _patiently(self, connection: Connection, statement: str) -> None:
        """Someone's open query must not end a night's run, so a lock is waited for until a signal says otherwise."""
        for waited in itertools.count(1):
            try:
                connection.exec_driver_sql(statement).close()
                return
            except DBAPIError as error:
                if _code(error) != sqlite3.SQLITE_BUSY:
                    raise
                if waited == _SECONDS_BEFORE_NOTICE:
                    log.warning("%s is locked by another program; waiting for it", self.path)
                if waited >= _SECONDS_BEFORE_NOTICE and (number := self.signal_number()):
                    raise Interrupted(f"{self.path} is locked, so the last step is not saved", number) from error

    def _bring_up_to_date(self, create: bool) -> None:
        with self.transaction() as connection:
            revision = self._revision(connection, create)
        if revision == REVISION:
            return
        try:
            self._migrate()
        except InputError as error:
            cause = error.__cause__
            if not revision or not isinstance(cause, DBAPIError) or _code(cause) not in _READ_ONLY:
                raise
            self._migrate_a_copy()

    def _migrate_a_copy(self) -> None:
        """An older file that may not be written, as in an archive, can still be read."""
        copy = _connection("")  # SQLite's name for a temporary file
        with closing(_connection(self.path)) as original:
            original.backup(copy)
        self.close()
        self._engine = create_engine("sqlite://", creator=lambda: copy, poolclass=StaticPool)
        self._migrate()
        copy.execute("PRAGMA query_only = ON")

    def _migrate(self) -> None:
        if not (alembic_log := logging.getLogger("alembic")).level:  # PyPSA has all notices of all packages shown
            alembic_log.setLevel(logging.WARNING)
        from alembic import command
        from alembic.config import Config

        with _MIGRATING, self._foreign_keys_off(), self.transaction(write=True) as connection:
            orphans_before = _orphans(connection)  # rows deleted by hand must not bar an upgrade
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
            command.upgrade(config, REVISION)
            if orphans := _orphans(connection) - orphans_before:
                raise UcliError(
                    f"{self.path}: upgrading to format {REVISION} would break the references of "
                    f"{', '.join(sorted(orphans))}; the file is unchanged"
                )

    @contextmanager
    def _foreign_keys_off(self) -> Iterator[None]:
        """A table is altered by dropping it for a copy, which its references forbid.

        This must enclose the transaction: inside one, SQLite ignores the switch.
        """
        with self._engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA foreign_keys = OFF")
        try:
            yield
        finally:
            with self._engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA foreign_keys = ON")

    def _revision(self, connection: Connection, create: bool) -> str | None:
        """Return the database's format, or None for an empty file."""
        objects = {row.name: row.type for row in connection.exec_driver_sql("SELECT name, type FROM sqlite_master")}
        if not objects and create:
            return None
        if not objects:
            raise InputError(f"{self.path}: the database is empty; `ucli solve` starts a run")
        if (
            connection.exec_driver_sql("PRAGMA application_id").scalar() != APPLICATION_ID
            or objects.get("alembic_version") != "table"
        ):
            raise InputError(f"{self.path}: this is not a ucli database")
        revision = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
        if not (revision.isdecimal() and len(revision) == len(REVISION) and revision <= REVISION):
            raise InputError(
                f"{self.path}: a newer ucli wrote this database (format {revision}); upgrade ucli to open it"
            )
        return revision


def _connection(path: Path | str) -> sqlite3.Connection:
    # SQLite's default rollback journal stays: WAL needs shared memory, which NFS and Lustre do not give.
    connection = sqlite3.connect(path, timeout=1, isolation_level=None)
    # A spill of the cache would wait for readers in mid-statement, where no notice is given and no signal is seen.
    for pragma in ("trusted_schema = OFF", "foreign_keys = ON", "secure_delete = OFF", "cache_spill = OFF"):
        connection.execute(f"PRAGMA {pragma}")
    connection.set_authorizer(_refuse_stored_code)
    return connection


def _orphans(connection: Connection) -> Counter[str]:
    """Count each table's references that lead to no row."""
    return Counter(row.table for row in connection.exec_driver_sql("PRAGMA foreign_key_check"))


def _extended_code(error: DBAPIError) -> int:
    return getattr(error.orig, "sqlite_errorcode", 0)


def _code(error: DBAPIError) -> int:
    return _extended_code(error) & 0xFF


def _refuse_stored_code(*event: Any) -> int:
    """SQLite names, last, the trigger or view on whose behalf it acts. A ucli database needs neither."""
    return sqlite3.SQLITE_DENY if event[-1] else sqlite3.SQLITE_OK


def database_path(db: str | os.PathLike[str] | None) -> Path:
    if not isinstance(db, str | os.PathLike | None):
        raise InputError(f"db must be a file's path, not {type(db).__name__}")
    return Path(db or os.environ.get("UCLI_DB") or DEFAULT_DATABASE)


@contextmanager
def open_database(db: str | os.PathLike[str] | None, create: bool = False) -> Iterator[Database]:
    with closing(Database(database_path(db), create)) as database:
        yield database
