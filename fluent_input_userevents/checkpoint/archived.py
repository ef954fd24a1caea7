"""The table with the checkpoint's copy of an archive's manifest: a row of JSON for each day."""

import json
import sqlite3
from collections.abc import Iterable

SCHEMA = "CREATE TABLE archived (name TEXT PRIMARY KEY, json TEXT);"

_CHECKED = "checked"  # This row is there while the ledger is known to hold no more than the folder.


class Archived:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def read(self) -> dict[str, str]:
        return dict(self._db.execute("SELECT name, json FROM archived WHERE name != ?", [_CHECKED]))

    def write(self, rows: dict[str, str]) -> None:
        self._db.executemany("INSERT OR REPLACE INTO archived VALUES (?, ?)", rows.items())

    def remove(self, names: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM archived WHERE name = ?", [[name] for name in names])

    def is_ledger_checked(self) -> bool:
        query = "SELECT 1 FROM archived WHERE name = ?"
        return bool(self._db.execute(query, [_CHECKED]).fetchone())

    def set_ledger_checked(self, is_checked: bool) -> None:
        if is_checked:
            self.write({_CHECKED: "true"})
        else:
            self.remove([_CHECKED])

    def clear(self) -> None:
        self._db.execute("DELETE FROM archived")

    def take_from_format_2(self, name: str, size: int) -> None:
        """Store a file's size on disk. For a compressed file, that only says it is not empty."""
        least = 1 if name.endswith(".gz") else size
        self.write({name.removesuffix(".gz"): json.dumps({"size": least})})
