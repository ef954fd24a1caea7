"""A mock of OpenSearch in this process, with the small part of its API that we use.

The tests that use it also run against the real servers, as `integration`, which keeps it honest.
A request that it does not know is refused, and never guessed at.
"""

import json
import re
import threading
from collections import Counter, defaultdict
from copy import deepcopy
from datetime import datetime
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import count
from urllib.parse import parse_qsl, unquote

from .index_gateway import Gateway
from .opensearch import IndexApi

_DATE = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+Z")
_INTERVALS = {"1h": 3_600_000, "1d": 86_400_000}


class Refusal(Exception):
    def __init__(self, status, kind, reason, **more):
        self.status, self.cause = status, {"type": kind, "reason": reason, **more}


class _Index:
    """One index. Each field has a column, which maps a document's `_id` to its value."""

    def __init__(self, name, body):
        mappings = body.get("mappings", {})
        self.name = name
        self.is_closed = False
        self.is_dynamic = mappings.get("dynamic", True)
        self.window = body.get("settings", {}).get("max_result_window", 10_000)
        self.aliases = set(body.get("aliases", ()))
        self.types = {name: each["type"] for name, each in mappings.get("properties", {}).items()}
        self.documents = {}
        self.columns = defaultdict(dict)

    def put(self, key, document):
        self.remove(key)
        self.documents[key] = document
        self.columns["_index"][key] = self.name
        for field, value in _flatten(document):
            if field not in self.types and self.is_dynamic:
                self.types[field] = _type_of(value)
                if self.types[field] == "text":
                    self.types[f"{field}.keyword"] = "keyword"
            if kind := self.types.get(field):
                self.columns[field][key] = _epoch_ms(value) if kind == "date" else str(value)
            if f"{field}.keyword" in self.types and len(str(value)) <= 256:
                self.columns[f"{field}.keyword"][key] = str(value)

    def remove(self, key):
        if self.documents.pop(key, None) is not None:
            for column in self.columns.values():
                column.pop(key, None)

    def matching(self, query):
        """Return the `_id` of each document that matches."""
        ((kind, clause),) = query.items()
        if kind in ("match_all", "match_none"):
            return set(self.documents if kind == "match_all" else ())
        if kind == "bool":
            return self._matching_all(clause)
        if kind == "exists":
            return set(self.columns[clause["field"]])
        ((field, wanted),) = clause.items()
        column = self.columns[field].items()
        if kind == "match_phrase":
            if self.types.get(field) == "text":
                return {key for key, text in column if _words(text) == _words(wanted)}
            return {key for key, value in column if value == wanted}
        if kind == "range":
            low = wanted.get("gte", wanted.get("gt", -(2**63)) + 1)
            high = wanted.get("lte", wanted.get("lt", 2**63) - 1)
            return {key for key, at in column if low <= at <= high}
        assert kind == "terms", kind
        wanted = set(wanted)
        if field == "_id":
            return wanted & self.documents.keys()
        if self.types.get(field) == "text":
            return {key for key, text in column if not wanted.isdisjoint(_words(text))}
        return {key for key, value in column if value in wanted}

    def _matching_all(self, clause):
        keys = set(self.documents)
        for query in _listed(clause.get("filter", [])):
            if not (keys := keys & self.matching(query)):
                return keys
        if clause.get("should") and not clause.get("filter"):
            keys &= set().union(*map(self.matching, clause["should"]))
        return keys.difference(*map(self.matching, _listed(clause.get("must_not", []))))

    def hit(self, key, fields):
        hit, document = {"_index": self.name, "_id": key}, self.documents[key]
        if fields is not False:
            hit["_source"] = document if fields is True else _only(document, fields)
        return hit


class MockIndex(IndexApi):
    """Use it as a context manager, which serves it at `url`."""

    def __init__(self):
        self._indices, self._scrolls = {}, {}
        self._numbers, self._lock = count(), threading.RLock()

    def __enter__(self):
        self.gateway = Gateway(self).__enter__()
        self.url = self.gateway.url
        return self

    def __exit__(self, *_):
        self.gateway.__exit__()

    # Shortcuts for a test that needs only the mock

    def add(self, name, documents, key=None):
        """Store documents. `key` gives a document's `_id`, so that a repeat replaces it."""
        with self._lock:
            for document in documents:
                self._put(name, key and key(document), document)

    def drop(self, is_doomed):
        """Delete each document for which the function returns true."""
        with self._lock:
            for index in self._indices.values():
                for key in [key for key, each in index.documents.items() if is_doomed(each)]:
                    index.remove(key)

    def documents(self):
        return [each for index in self._indices.values() for each in index.documents.values()]

    def snapshot(self):
        with self._lock:
            return deepcopy(self._indices)

    def restore(self, snapshot):
        with self._lock:
            self._indices = deepcopy(snapshot)

    # The HTTP API

    def request(self, method, path, body):
        path, _, query = path.partition("?")
        with self._lock:
            try:
                answer = self._answer(method, unquote(path), dict(parse_qsl(query)), body)
                return 200, json.dumps(answer).encode()
            except Refusal as refusal:
                error = {"root_cause": [refusal.cause], **refusal.cause}
                return refusal.status, json.dumps({"error": error}).encode()

    def _answer(self, method, path, options, text):
        if path == "_bulk":
            return self._bulk(map(json.loads, text.splitlines()))
        body = json.loads(text or "{}")
        match method, path.split("/"):
            case "POST", ["_search", "scroll"]:
                return self._next_page(body["scroll_id"])
            case "DELETE", ["_search", "scroll"]:
                return {"num_freed": sum(bool(self._scrolls.pop(s, 0)) for s in body["scroll_id"])}
            case "GET", ["_nodes", "stats", "indices", "search"]:
                search = {"scroll_current": len(self._scrolls)}
                return {"nodes": {"mock": {"indices": {"search": search}}}}
            case "GET", ["_resolve", "index", pattern]:
                return self._resolve(pattern)
            case _, [pattern, "_search"]:
                return self._search(self._searched(pattern, options), body, "scroll" in options)
            case _, [pattern, "_field_caps"]:
                return {"fields": _capabilities(self._searched(pattern, options))}
            case _, [pattern, "_count" | "_refresh"]:
                return {"count": sum(len(i.documents) for i in self._searched(pattern, options))}
            case "POST", [pattern, "_close" | "_open" as action]:
                for index in self._named(pattern):
                    index.is_closed = action == "_close"
            case "PUT", [name]:
                self._indices[name] = _Index(name, body)
            case "DELETE", [pattern]:
                for index in self._named(pattern):
                    del self._indices[index.name]
            case _:
                raise Refusal(400, "illegal_argument_exception", f"no handler found for [{path}]")
        return {"acknowledged": True}

    def _put(self, name, key, document):
        if name not in self._indices:
            self._indices[name] = _Index(name, {})
        self._indices[name].put(key or f"auto-{next(self._numbers)}", document)

    def _bulk(self, lines):
        for line in lines:
            ((action, target),) = line.items()
            if action == "delete":
                self._indices[target["_index"]].remove(target["_id"])
            else:
                self._put(target["_index"], target.get("_id"), next(lines))
        return {"errors": False}

    def _named(self, pattern):
        """Return the indices that a pattern names, by their own names or by an alias."""
        named = {}
        for part in pattern.split(","):
            for name, index in self._indices.items():
                if part.startswith("-") and fnmatchcase(name, part[1:]):
                    named.pop(name, None)
                elif any(fnmatchcase(each, part) for each in (name, *index.aliases)):
                    named[name] = index
        return list(named.values())

    def _searched(self, pattern, options):
        """A wildcard leaves closed indices out in silence, unless it is told to include them."""
        indices = self._named(pattern)
        if options.get("ignore_unavailable") != "true":
            if not (indices or "*" in pattern):
                raise Refusal(404, "index_not_found_exception", f"no such index [{pattern}]")
            for index in indices:
                is_included = "closed" in options.get("expand_wildcards", "")
                is_named = not {index.name, *index.aliases}.isdisjoint(pattern.split(","))
                if index.is_closed and (is_included or is_named):
                    raise Refusal(400, "index_closed_exception", "closed", index=index.name)
        return [index for index in indices if not index.is_closed]

    def _resolve(self, pattern):
        parts, indices, aliases = pattern.split(","), [], defaultdict(list)
        for index in self._named(pattern):
            if any(fnmatchcase(index.name, part) for part in parts):
                state = "closed" if index.is_closed else "open"
                indices.append({"name": index.name, "attributes": [state]})
            for alias in index.aliases:
                if any(fnmatchcase(alias, part) for part in parts):
                    aliases[alias].append(index.name)
        listed = [{"name": name, "indices": behind} for name, behind in aliases.items()]
        return {"indices": indices, "aliases": listed, "data_streams": []}

    def _search(self, indices, body, is_scroll):
        size, query = body.get("size", 10), body.get("query", {"match_all": {}})
        if size > (window := min((index.window for index in indices), default=size)):
            reason = f"must be less than or equal to: [{window}]. See [index.max_result_window]."
            raise Refusal(400, "illegal_argument_exception", reason)
        matches = [(index, index.matching(query)) for index in indices]
        fields = body.get("_source", True)
        hits = (index.hit(key, fields) for index, keys in matches for key in sorted(keys))
        answer = {
            "_shards": {"total": len(indices), "successful": len(indices), "failed": 0},
            "hits": {"total": {"value": sum(len(keys) for _, keys in matches), "relation": "eq"}},
        }
        if indices and "aggs" in body:
            aggregations = body["aggs"].items()
            answer["aggregations"] = {name: _aggregate(a, matches) for name, a in aggregations}
        if is_scroll and indices:
            scroll_id = f"scroll-{next(self._numbers)}"
            self._scrolls[scroll_id] = answer, iter(list(hits)), size
            return self._next_page(scroll_id)
        return _page(answer, hits, size)

    def _next_page(self, scroll_id):
        if scroll_id not in self._scrolls:
            raise Refusal(404, "search_context_missing_exception", "No search context found")
        return {**_page(*self._scrolls[scroll_id]), "_scroll_id": scroll_id}


def _page(answer, hits, size):
    page = [hit for _, hit in zip(range(size), hits, strict=False)]
    return {**answer, "hits": {**answer["hits"], "hits": page}}


def _aggregate(aggregation, matches):
    ((kind, options),) = aggregation.items()
    values = []
    for index, keys in matches:
        column = index.columns[options["field"]]
        values += [column[key] for key in keys if key in column]
    if kind == "min":
        return {"value": float(min(values)) if values else None}
    if kind == "date_histogram":
        interval = _INTERVALS[options["fixed_interval"]]
        counts = sorted(Counter(at - at % interval for at in values).items())
    else:
        assert kind == "terms", kind
        counts = Counter(values).most_common(options["size"])
    return {"buckets": [{"key": key, "doc_count": number} for key, number in counts]}


def _capabilities(indices):
    fields = defaultdict(dict)
    for index in indices:
        for field, kind in index.types.items():
            fields[field][kind] = {"searchable": True, "aggregatable": kind != "text"}
    return fields


def _flatten(document, prefix=""):
    for name, value in document.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value


def _only(document, fields, prefix=""):
    kept = {}
    for name, value in document.items():
        if _is_wanted(prefix + name, tuple(fields)):
            kept[name] = value
        elif isinstance(value, dict) and (inner := _only(value, fields, f"{prefix}{name}.")):
            kept[name] = inner
    return kept


@lru_cache(maxsize=1000)
def _is_wanted(field, patterns):
    return any(fnmatchcase(field, pattern) for pattern in patterns)


def _type_of(value):
    if isinstance(value, str):
        return "date" if _DATE.fullmatch(value) else "text"
    return "long" if type(value) is int else "keyword"


def _epoch_ms(text):
    return round(datetime.fromisoformat(re.sub("Z| UTC", "+00:00", text)).timestamp() * 1000)


@lru_cache(maxsize=1000)
def _words(text):
    return re.findall(r"\w+", text.lower())


def _listed(queries):
    return queries if isinstance(queries, list) else [queries]
