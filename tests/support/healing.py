"""A collector with --heal in this process, and a shipper that loses events."""

from fluent_input_userevents.checkpoint.files import read_checkpoint
from fluent_input_userevents.checkpoint.storage import Storage
from fluent_input_userevents.formats import raw_record
from fluent_input_userevents.outputs import Output
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.run.collect import Schedule, collect
from fluent_input_userevents.times import HOUR, parse_moment, parse_since
from fluent_input_userevents.tools.heal.connection import HealOptions
from fluent_input_userevents.tools.heal.findings import Findings
from fluent_input_userevents.tools.index.access import parse_index_address


class Rig(Output):
    """It is the shipper too: it confirms every event, and indexes all but those in `drops`."""

    def __init__(self, world, index, gateway):
        self.world, self.index, self.gateway = world, index, gateway
        self.pattern = "heal-*"
        self.drops = set()
        self.sent = []
        self.document = lambda record: record
        self.index_of = lambda record: f"heal-{record['timestamp'][:10]}"

    def write(self, log, events):
        records = [event.record for event in events]
        self.sent += [record.get("eventId") for record in records]
        self.store([record for record in records if record.get("eventId") not in self.drops])

    def store(self, records):
        lines = []
        for record in records:
            lines += [{"index": {"_index": self.index_of(record)}}, self.document(record)]
        if lines:
            self.index.bulk(lines)

    def delete(self, ids):
        either = [{"terms": {field: ids}} for field in ("eventId", "event.id", "message")]
        search = {"query": {"bool": {"should": either}}}
        doomed = self.index.call("POST", "heal-*/_search", search)["hits"]["hits"]
        assert len(doomed) == len(ids)
        self.index.bulk({"delete": {"_index": hit["_index"], "_id": hit["_id"]}} for hit in doomed)

    def run(self, limit=None, follow=False, heal=True, since="all"):
        """Returns the ids that the run sent."""
        self.sent = []
        address = parse_index_address(f"{self.gateway.url}/{self.pattern}")
        options = HealOptions(address, heal_since=parse_since(since)) if heal else None
        schedule = Schedule([LOGS["user"]], parse_moment("40d"), follow)
        storage = Storage(str(self.world.directory))
        assert collect(self.world.session(limit=limit), storage, schedule, self, heal=options) == 0
        return self.sent

    def hours(self, count, **how):
        """An hourly run, so many times. Returns what each sent."""
        sent = []
        for _ in range(count):
            self.world.wait(HOUR)
            sent.append(sorted(self.run(**how), key=str))
        return sent

    @property
    def proof(self):
        return _proof(self.world)


class Pipeline:
    """Runs `collect --heal` as a user does, and puts what it prints into an index."""

    def __init__(self, world, index):
        self.world, self.index = world, index
        self.options = ["--since", "40d"]
        self.pattern = "heal-*"
        self.drops = lambda record: False
        self.document = lambda record: record
        self.key = lambda record: None  # As in a data stream, a repeat is a second document.
        self.said = ""

    def run(self, *more, heal=True):
        """Return the ids that the run sent, sorted."""
        heal = ["--heal", f"{self.index.url}/{self.pattern}"] if heal else []
        result = self.world.collect(*heal, *self.options, *more)
        self.said += result.err
        lines = []
        for record in result.records:
            if not self.drops(record):
                key = {"_id": key} if (key := self.key(record)) else {}
                lines += [{"index": {"_index": "heal-1", **key}}, self.document(record)]
        if lines:
            self.index.bulk(lines)
        return sorted(raw_record(record)["eventId"] for record in result.records)

    def runs(self, count, *more, every=HOUR):
        sent = []
        for _ in range(count):
            self.world.wait(every)
            sent.append(self.run(*more))
        return sent

    def hits(self):
        return self.index.call("POST", "heal-*/_search", {"size": 10_000})["hits"]["hits"]

    def ids(self):
        return sorted(raw_record(hit["_source"])["eventId"] for hit in self.hits())

    def delete(self, is_doomed):
        doomed = [hit for hit in self.hits() if is_doomed(hit["_source"])]
        self.index.bulk({"delete": {"_index": hit["_index"], "_id": hit["_id"]}} for hit in doomed)
        return sorted(hit["_source"]["eventId"] for hit in doomed)

    @property
    def proof(self):
        return _proof(self.world)


def _proof(world):
    with read_checkpoint(world.path) as checkpoint:
        return Findings(checkpoint).proof()
