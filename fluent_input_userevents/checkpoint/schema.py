"""The tables of a checkpoint, and the migration from each released format to the next.

Each is one transaction, so a crash leaves the older format intact.
"""

import json
import sqlite3
from collections.abc import Callable
from typing import Any

from . import archived, healing, ledger, provisional, ranges
from .archived import Archived

APPLICATION_ID = 0x55455654  # "UEVT"
FORMAT_VERSION = 4

# Tables that format 2 did not have, or had in another shape.
SINCE_FORMAT_3 = ranges.SCHEMA + archived.SCHEMA + healing.SCHEMA
SINCE_FORMAT_4 = ledger.SCHEMA.format(prefix="excluded_") + healing.SINCE_FORMAT_4

NEW = f"""
PRAGMA page_size = 16384; -- several packed batches to a page, so that little is left unused
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
BEGIN;
CREATE TABLE state (json TEXT);
INSERT INTO state VALUES ('{{}}');
{ledger.SCHEMA.format(prefix="")}
{provisional.SCHEMA}
{SINCE_FORMAT_3}
{SINCE_FORMAT_4}
COMMIT;
"""

# Format 1 also kept differences for ranges that it had not read (`NOT leaf`). Those can hide
# events, so they are dropped.
_FROM_FORMAT_1 = f"""
BEGIN;
ALTER TABLE differences RENAME TO old_differences;
{provisional.SCHEMA}
CREATE TABLE differences (start INTEGER, "end" INTEGER, value INTEGER, reads INTEGER);
CREATE TABLE gaps (start INTEGER, "end" INTEGER, value INTEGER, reads INTEGER);
CREATE TABLE rereads (start INTEGER, "end" INTEGER, value INTEGER, reads INTEGER);
INSERT INTO differences SELECT start, "end", amount, 0 FROM old_differences WHERE leaf;
DROP TABLE old_differences;
PRAGMA user_version = 2;
COMMIT;
"""

_TABLES_FROM_FORMAT_2 = f"""
BEGIN;
DROP INDEX IF EXISTS differences_by_start;
DROP INDEX IF EXISTS gaps_by_start;
ALTER TABLE differences RENAME TO old_differences;
ALTER TABLE gaps RENAME TO old_gaps;
{SINCE_FORMAT_3}
INSERT INTO differences SELECT start, "end", value, value, reads FROM old_differences;
INSERT INTO gaps SELECT start, "end", reads FROM old_gaps;
INSERT INTO resends SELECT start, "end" FROM rereads WHERE value = 0;
INSERT INTO second_readings SELECT start, "end", value FROM rereads WHERE value != 0;
DROP TABLE old_differences;
DROP TABLE old_gaps;
DROP TABLE rereads;
PRAGMA user_version = 3;
"""


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def upgrade(db: sqlite3.Connection) -> None:
    if version_of(db) == 1:
        db.executescript(_FROM_FORMAT_1)
    if version_of(db) == 2:
        _migrate(db, _TABLES_FROM_FORMAT_2, _state_from_format_2)
    if version_of(db) == 3:
        tables = f"BEGIN; {SINCE_FORMAT_4} PRAGMA user_version = 4;"
        _migrate(db, tables, _state_from_format_3)


def _migrate(
    db: sqlite3.Connection, tables: str, convert: Callable[[Any, sqlite3.Connection], Any]
) -> None:
    """Change the tables and the state in one transaction, which `tables` leaves open."""
    db.executescript(tables)
    try:
        (text,) = db.execute("SELECT json FROM state").fetchone()
        state = convert(json.loads(text), db)
    except (AttributeError, TypeError, ValueError):
        raise sqlite3.DatabaseError("its state cannot be read") from None
    db.execute("UPDATE state SET json = ?", (json.dumps(state),))
    db.commit()


def _state_from_format_3(old: Any, db: sqlite3.Connection) -> Any:
    """The file goes to the archive or pipeline that it last fed, or else to standard output."""
    route = old.get("route", {})
    return {**old, "route": {"feeds": route.get("feeds") or route.get("latest")}}


def _state_from_format_2(old: Any, db: sqlite3.Connection) -> Any:
    def kept(*names: str) -> dict[str, Any]:
        return {name: old[name] for name in names if name in old}

    progress = kept("begun", "origin", "position", "rewound_from", "swept", "lost")
    progress["sweep"] = {"at": old.get("sweeping_from")}
    # Format 2 planned no second reading for what a rewind had added before its start.
    progress["planned_to"] = 0 if old.get("rewound_from") else old.get("reread_to", 0)

    for name, (_, size) in old.get("archived", {}).items():
        Archived(db).take_from_format_2(name, size)
    target = None
    if old.get("archived"):
        target = {"kind": "archive"}
    elif db.execute("SELECT 1 FROM sqlite_sequence WHERE name = 'provisional'").fetchone():
        target = {"kind": "shipper"}

    return {
        "progress": progress,
        "service": kept("skew", "wait_until", "failed_window", "warned_until"),
        "health": kept("created", "last_success", "last_error", "traffic"),
        "counters": kept("delivered", "late", "resent", "owed"),
        "route": {"latest": target, "feeds": target},
        "tenant": old.get("tenant"),
    }
