"""The table with the checkpoint's copy of an archive's manifest: a row of JSON for each day."""

import json
import sqlite3

SCHEMA = "CREATE TABLE archived (name TEXT PRIMARY KEY, json TEXT);"


class Archived:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def read(self) -> dict[str, str]:
        return dict(self._db.execute("SELECT name, json FROM archived"))

    def write(self, rows: dict[str, str]) -> None:
        self._db.executemany("INSERT OR REPLACE INTO archived VALUES (?, ?)", rows.items())

    def clear(self) -> None:
        self._db.execute("DELETE FROM archived")

    def take_from_format_2(self, name: str, size: int) -> None:
        """Store a file's size on disk. For a compressed file, that only says it is not empty."""
        least = 1 if name.endswith(".gz") else size
        self.write({name.removesuffix(".gz"): json.dumps({"size": least})})
