"""The tables of a history, and opening one. docs/history.md describes them."""

import sqlite3
from pathlib import Path

from tracker.errors import InputError

VERSION = 1
SUFFIXES = ".sqlite", ".sqlite3", ".db"
IS_MARKED = "(doubtful OR excluded)"
_APPLICATION = int.from_bytes(b"RTrk")
_MAGIC = b"SQLite format 3\0"
_BUSY_SECONDS = 0.05
_TABLES = f"""
CREATE TABLE fixes (
    time REAL NOT NULL, target TEXT NOT NULL, x REAL, y REAL, z REAL, floor TEXT, radius REAL, status TEXT,
    seconds REAL, doubtful INTEGER, excluded INTEGER, stamp REAL,
    PRIMARY KEY (target, time)
) WITHOUT ROWID;
CREATE INDEX fixes_by_time ON fixes (time);
CREATE INDEX marked_fixes ON fixes (target, time) WHERE {IS_MARKED};
CREATE TABLE visits (
    target TEXT NOT NULL, zone TEXT NOT NULL, began REAL NOT NULL, ended REAL, floor TEXT,
    resumed INTEGER NOT NULL DEFAULT 0, cut INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX visits_by_target ON visits (target, zone, began);
CREATE INDEX visits_by_beginning ON visits (began);
CREATE INDEX visits_by_end ON visits (ended);
CREATE TABLE targets (
    target TEXT PRIMARY KEY, label TEXT, data TEXT, time REAL NOT NULL, stamp REAL, seq INTEGER, zones TEXT
);
CREATE TABLE data (
    time REAL NOT NULL, target TEXT NOT NULL, key TEXT NOT NULL, value, PRIMARY KEY (target, key, time)
) WITHOUT ROWID;
CREATE INDEX data_by_time ON data (time);
CREATE TABLE sites (time REAL NOT NULL, site TEXT NOT NULL);
CREATE TABLE runs (started REAL NOT NULL, is_live INTEGER NOT NULL);
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {VERSION};
"""


def is_history(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as stream:
        header = stream.read(100)
    return header.startswith(_MAGIC) and header[68:72] == _APPLICATION.to_bytes(4)


def temporary() -> sqlite3.Connection:
    database = sqlite3.connect("", check_same_thread=False)
    database.executescript(_TABLES)
    return database


def open_to_read(path: Path) -> sqlite3.Connection:
    address = f"{path.resolve().as_uri()}?mode=ro"
    try:
        try:
            return _checked(sqlite3.connect(address, uri=True, check_same_thread=False), path)
        except sqlite3.OperationalError:
            if Path(f"{path}-wal").exists():
                raise
            # Nobody writes it, and SQLite cannot make its own files beside it.
            return _checked(
                sqlite3.connect(f"{address}&immutable=1", uri=True, check_same_thread=False), path
            )
    except sqlite3.Error as error:
        raise InputError(f"cannot read {path}: {error}") from None


def open_to_write(path: Path) -> sqlite3.Connection:
    """A new one is made if there is none. A lock or a full disk raises sqlite3.OperationalError."""
    try:
        database = sqlite3.connect(path, timeout=_BUSY_SECONDS)
    except sqlite3.Error as error:
        raise InputError(f"cannot write {path}: {error}") from None
    try:
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            database.executescript(f"BEGIN IMMEDIATE; {_TABLES} COMMIT;")
        _checked(database, path)
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
    except sqlite3.Error as error:
        database.close()
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise
        raise InputError(f"cannot write {path}: {error}") from None
    return database


def _checked(database: sqlite3.Connection, path: Path) -> sqlite3.Connection:
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if application == _APPLICATION and version <= VERSION:
        return database
    database.close()
    if application != _APPLICATION:
        raise InputError(f"{path} is a database of another program, and no history")
    raise InputError(f"{path} is a history of version {version}, which needs a later release of the tracker")
