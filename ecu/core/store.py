"""The unit's SQLite file. All disk work runs in one thread of its own, off the control path."""

import asyncio
import json
import logging
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from ecu.config.identity import STATE_DIR_MODE

log = logging.getLogger(__name__)
T = TypeVar("T")

_FILE_MODE = 0o640  # as the service's umask makes it
FILE_NAME = "state.sqlite3"
FORMAT_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE records (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE outbox (seq INTEGER PRIMARY KEY, json TEXT NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_LOST_KEY = "lost"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class StoreError(Exception):
    """The data did not reach the disk."""


class _Damaged(Exception):
    pass


class Store:
    """Small JSON records, cached in memory, and the event outbox. Without a folder nothing is kept.

    Opening never fails. Whatever is wrong is in `problem`, and the unit runs on what could be read.
    """

    def __init__(self, folder: Path | None) -> None:
        self.problem: str | None = None
        self._records: dict[str, Any] = {}
        self._db: sqlite3.Connection | None = None
        self._path = None if folder is None else folder / FILE_NAME
        self._thread = None if folder is None else ThreadPoolExecutor(1, "store")
        self._damage: str | None = None  # reported for the rest of this run
        try:
            try:
                self._open()
            except _Damaged as error:
                self._damage = f"{error}; it is kept as {self._set_aside().name}"
                self._open()
                self.remember(_LOST_KEY, True)
                self._transact(lambda db: db.execute("REPLACE INTO records VALUES (?, 'true')", (_LOST_KEY,)))
            self._note(None)
        except (sqlite3.Error, OSError, StoreError, _Damaged) as error:
            self._note(str(error))

    @property
    def has_lost_records(self) -> bool:
        """A record that is absent may once have been there: the file cannot be read, or replaces a damaged one."""
        return self._db is None or _LOST_KEY in self._records

    def get(self, key: str) -> Any:
        """The record as last written, or None."""
        return self._records.get(key)

    def remember(self, key: str, value: Any) -> None:
        """For what `get` must give after an ECU reset even if the disk fails. Only `put` writes it."""
        self._records[key] = value

    async def put(self, key: str, value: Any) -> None:
        """Returns once the value is on disk. Raises StoreError, and then `get` still gives the old value."""
        text = json.dumps(value, separators=(",", ":"))
        await self.transact(lambda db: db.execute("REPLACE INTO records VALUES (?, ?)", (key, text)).rowcount)
        self._records[key] = json.loads(text)

    async def transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        """Run `work` as one durable transaction, in order of asking. Raises StoreError."""
        if self._thread is None:
            return self._transact(work)
        return await asyncio.get_running_loop().run_in_executor(self._thread, self._transact, work)

    def close(self) -> None:
        if self._thread is not None:
            self._thread.shutdown()
        if self._db is not None:
            self._db.close()

    def _transact(self, work: Callable[[sqlite3.Connection], T]) -> T:
        if self._db is None:
            raise StoreError(self.problem)
        changes = self._db.total_changes
        try:
            with self._db:
                result = work(self._db)
        except sqlite3.Error as error:
            self._note(str(error))
            raise StoreError(str(error)) from error
        if self._db.total_changes != changes:
            self._note(None)
        return result

    def _open(self) -> None:
        if self._path is not None:
            self._path.parent.mkdir(STATE_DIR_MODE, parents=True, exist_ok=True)
            with suppress(OSError):  # SQLite says what is wrong, and gives its journal the file's mode
                self._path.touch(_FILE_MODE, exist_ok=False)
        db = sqlite3.connect(self._path or ":memory:", timeout=1, check_same_thread=False)
        try:
            self._records = _load(db)
        except BaseException:
            db.close()
            raise
        self._db = db

    def _set_aside(self) -> Path:
        assert self._path is not None
        names = (self._path.with_name(f"{FILE_NAME}.damaged-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
        for suffix in ("-journal", ""):
            if (part := Path(f"{self._path}{suffix}")).exists():
                part.rename(f"{aside}{suffix}")
        return aside

    def _note(self, problem: str | None) -> None:
        problem = problem or self._damage
        if problem and problem != self.problem:
            log.error("store %s: %s", self._path, problem)
        self.problem = problem


def _load(db: sqlite3.Connection) -> dict[str, Any]:
    try:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise StoreError(f"format {version} is newer than this version's {FORMAT_VERSION}; left untouched")
        # Small pages keep each commit small on eMMC. EXTRA also syncs the journal's removal, which is the commit.
        db.executescript("PRAGMA page_size = 1024; PRAGMA synchronous = EXTRA;")
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        if version == 0 and not tables:
            db.executescript(_SCHEMA)
        elif not {"records", "outbox"} <= tables or db.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise _Damaged("the file is damaged")
        return {key: json.loads(text) for key, text in db.execute("SELECT key, json FROM records")}
    except (ValueError, TypeError) as error:
        raise _Damaged(f"a record is damaged ({error})") from error
    except sqlite3.DatabaseError as error:
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF in (*_DAMAGE, sqlite3.SQLITE_ERROR):
            raise _Damaged(f"the file is damaged ({error})") from error
        raise
