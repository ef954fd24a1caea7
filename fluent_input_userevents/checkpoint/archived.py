"""The archive's own table: how much of each of its files the ledger covers."""

import sqlite3

SCHEMA = "CREATE TABLE archived (name TEXT PRIMARY KEY, inode INTEGER, size INTEGER);"


class Archived:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def names(self) -> set[str]:
        return {name for (name,) in self._db.execute("SELECT name FROM archived")}

    def get(self, name: str) -> tuple[int, int] | None:
        row = self._db.execute(
            "SELECT inode, size FROM archived WHERE name = ?", (name,)
        ).fetchone()
        return (row[0] % 2**64, row[1]) if row else None

    def set(self, name: str, inode: int, size: int) -> None:
        signed = (inode + 2**63) % 2**64 - 2**63  # SQLite has no unsigned integers
        self._db.execute("INSERT OR REPLACE INTO archived VALUES (?, ?, ?)", (name, signed, size))

    def remove(self, name: str) -> None:
        self._db.execute("DELETE FROM archived WHERE name = ?", (name,))
