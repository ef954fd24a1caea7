"""An add-on's search-time settings, applied in the order that Splunk documents.

This is our reading of Splunk, and not Splunk. SQLite evaluates the expressions, since the two
agree on precedence and on null.
"""

import configparser
import csv
import json
import re
import sqlite3

_TOKEN = re.compile(r'"([^"]*)"|null\(\)|(\w+)\(|\b(?!IN\b|OR\b|AND\b)([A-Za-z_]\w*)')
_FUNCTIONS = {
    "if": lambda condition, yes, no: yes if condition else no,
    "case": lambda *pairs: next(
        (v for c, v in zip(pairs[::2], pairs[1::2], strict=True) if c), None
    ),
    "coalesce": lambda *values: next((value for value in values if value is not None), None),
    "nullif": lambda value, other: None if value == other else value,
    "isnull": lambda value: value is None,
    "isnotnull": lambda value: value is not None,
    "lower": lambda text: text and text.lower(),
    "match": lambda text, pattern: text is not None and bool(re.search(pattern, text)),
    "replace": lambda text, pattern, by: text and re.sub(pattern, by, text),
}


class AddOn:
    def __init__(self, directory, sourcetype):
        self._directory, self._sourcetype = directory, sourcetype
        self.props = self._conf("props")[sourcetype]
        self._event_types, self._tags = self._conf("eventtypes"), self._conf("tags")
        self._lookups = {
            name: list(csv.DictReader((directory / "lookups" / file).read_text().splitlines()))
            for name, stanza in self._conf("transforms").items()
            if (file := stanza.get("filename"))
        }
        self._expressions = {name: _as_sql(text) for name, text in self._each("EVAL-")}
        self._db = sqlite3.connect(":memory:")
        for name, function in _FUNCTIONS.items():
            self._db.create_function(f"spl_{name}", -1, function)

    def search(self, record):
        """The fields of one event, with its tags as a set under `tag`."""
        fields = {k: v if isinstance(v, str) else json.dumps(v) for k, v in record.items()}
        fields["sourcetype"] = self._sourcetype
        for _, alias in self._each("FIELDALIAS-"):
            source, target = alias.split(" ASNEW ")
            if source in fields:
                fields.setdefault(target, fields[source])
        # All at once, so that none sees another's result.
        fields |= {name: self._evaluate(sql, fields) for name, sql in self._expressions.items()}
        fields = {name: value for name, value in fields.items() if value is not None}
        for _, lookup in self._each("LOOKUP-"):
            fields = self._look_up(lookup, fields) | fields
        return {**fields, "tag": self._tags_of(fields)}

    def _conf(self, name):
        parser = configparser.ConfigParser(interpolation=None, delimiters=["="])
        parser.optionxform = str
        text = (self._directory / f"default/{name}.conf").read_text()
        parser.read_string(text.replace("\\\n", ""))
        return parser

    def _each(self, prefix):
        names = sorted(name for name in self.props if name.startswith(prefix))
        return [(name.removeprefix(prefix), self.props[name]) for name in names]

    def _evaluate(self, sql, fields):
        values = {name: fields.get(name) for name in re.findall(r":(\w+)", sql)}
        return self._db.execute(f"SELECT {sql}", values).fetchone()[0]

    def _look_up(self, lookup, fields):
        name, inputs, outputs = re.fullmatch(r"(\S+) (.*) OUTPUTNEW (.*)", lookup).groups()
        wanted = {
            column: fields.get(field) for column, field in re.findall(r"(\w+) AS (\w+)", inputs)
        }
        for row in self._lookups[name]:
            if wanted.items() <= row.items():
                return {column: row[column] for column in outputs.split() if row[column]}
        return {}

    def _tags_of(self, fields):
        tags = set()
        for name in self._event_types.sections():
            terms = (term.split("=") for term in self._event_types[name]["search"].split())
            if all(key in fields and value in ("*", fields[key]) for key, value in terms):
                stanza = self._tags[f"eventtype={name}"]
                tags |= {tag for tag, state in stanza.items() if state == "enabled"}
        return tags


def _as_sql(expression):
    def translate(match):
        text, function, field = match.groups()
        if text is not None:
            return f"'{text}'"
        if function:
            return f"spl_{function}("
        return f":{field}" if field else "NULL"

    return _TOKEN.sub(translate, expression)
