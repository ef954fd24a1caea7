"""Run one Sigma rule over ECS events, and print what it matches.

    userevents export --format ecs | python try_rule.py RULE.yml

It needs: pip install pysigma pysigma-backend-sqlite
"""

import json
import sqlite3
import sys
from pathlib import Path

from sigma.backends.sqlite import sqliteBackend
from sigma.collection import SigmaCollection

FIELDS = ("event.dataset", "event.action", "event.outcome", "user.name", "source.ip")


def row(event):
    values = (event.get(group, {}).get(name) for group, name in (f.split(".") for f in FIELDS))
    return event["@timestamp"], *values


def matches(rule, events):
    db = sqlite3.connect(":memory:")
    db.row_factory = sqlite3.Row
    db.execute(f"CREATE TABLE logs (timestamp, {', '.join(f'[{name}]' for name in FIELDS)})")
    db.executemany(f"INSERT INTO logs VALUES (?{', ?' * len(FIELDS)})", map(row, events))
    (query,) = sqliteBackend().convert(SigmaCollection.from_yaml(rule))
    return [dict(found) for found in db.execute(query.replace("<TABLE_NAME>", "logs"))]


if __name__ == "__main__":
    for match in matches(Path(sys.argv[1]).read_text(), map(json.loads, sys.stdin.buffer)):
        print(json.dumps(match))
