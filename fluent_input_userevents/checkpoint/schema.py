"""The tables of a checkpoint, and the steps from each released format to the current one."""

import sqlite3

from . import ledger, provisional, ranges

APPLICATION_ID = 0x55455654  # "UEVT"
FORMAT_VERSION = 2

_SINCE_FORMAT_2 = provisional.SCHEMA + "".join(
    map(ranges.schema, ("differences", "gaps", "rereads"))
)

NEW = f"""
PRAGMA page_size = 16384; -- several packed batches to a page, so that little is left unused
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
BEGIN;
CREATE TABLE state (json TEXT);
INSERT INTO state VALUES ('{{}}');
{ledger.SCHEMA}
{_SINCE_FORMAT_2}
COMMIT;
"""

# Format 1 also kept differences for ranges that it had not read (`NOT leaf`). Those can hide
# events, so they are dropped.
_FROM_FORMAT_1 = f"""
BEGIN;
ALTER TABLE differences RENAME TO old_differences;
{_SINCE_FORMAT_2}
INSERT INTO differences SELECT start, "end", amount, 0 FROM old_differences WHERE leaf;
DROP TABLE old_differences;
UPDATE state SET json = replace(json, '"settled":', '"checked":');
PRAGMA user_version = 2;
COMMIT;
"""


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def upgrade(db: sqlite3.Connection) -> None:
    """Each step is one transaction, so a crash leaves the older format intact."""
    if version_of(db) == 1:
        db.executescript(_FROM_FORMAT_1)
