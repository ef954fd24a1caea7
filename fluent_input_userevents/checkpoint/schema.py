"""The tables of a checkpoint."""

import sqlite3

from . import archived, healing, ledger, provisional, ranges

APPLICATION_ID = 0x55455654  # "UEVT"
FORMAT_VERSION = 3

# Tables that format 2 did not have, or had in another shape.
SINCE_FORMAT_3 = ranges.SCHEMA + archived.SCHEMA + healing.SCHEMA

NEW = f"""
PRAGMA page_size = 16384; -- several packed batches to a page, so that little is left unused
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
BEGIN;
CREATE TABLE state (json TEXT);
INSERT INTO state VALUES ('{{}}');
{ledger.SCHEMA}
{provisional.SCHEMA}
{SINCE_FORMAT_3}
COMMIT;
"""


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])
