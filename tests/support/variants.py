"""Services that each differ from RSA's page in one way, and checking one in this process."""

import random
import zlib
from itertools import count

import msgspec

from fluent_input_userevents.auth.credentials import Access
from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND, format_time, read_instant
from fluent_input_userevents.tools.assumptions.run import check_assumptions
from fluent_input_userevents.tools.demo.simulator import ENDPOINTS

from .faults import Failure, FaultyTenant, dated

_chance = random.Random()


class VariantTenant(FaultyTenant):
    def __init__(self, clock):
        super().__init__(clock)
        self.understand = lambda query: query  # what it makes of a request
        self.paged = lambda query: query  # the same, without saying so in the reply
        self.edit_event = None  # changes an event in place, as it is served
        self.edit_reply = None  # the same for the envelope

    def parse(self, endpoint, values):
        return self.understand(super().parse(endpoint, values))

    def select(self, query):
        return super().select(self.paged(query))

    def answer(self, request):
        status, body = super().answer(request)
        if status != 200 or request.path not in ENDPOINTS:
            return status, body
        if not (self.edit_event or self.edit_reply):
            return status, body
        envelope, array = msgspec.json.decode(body), ENDPOINTS[request.path].array
        for event in envelope[array] if self.edit_event else ():
            self.edit_event(event)
        if self.edit_reply:
            self.edit_reply(envelope, array)
        return status, msgspec.json.encode(envelope)


def make_variable(world):
    _chance.seed(1)
    authority = world.tenant.authority
    world.tenant = world.server.tenant = VariantTenant(world.service_clock)
    world.tenant.authority = authority
    return world


def populate(world, events=300, over=20 * HOUR, log="user"):
    """At uneven times, one in five of them tied, and a few that are about to be purged."""
    chance = random.Random(events)
    times = [world.now - chance.randrange(SECOND, over) for _ in range(events * 4 // 5)]
    oldest = world.now - LOGS[log].retention
    old = [oldest + hours * HOUR + 123 for hours in (6, 12, 18)]
    return world.add(sorted(old + times + times[: events // 5]), log)


def check_deep(world, log="user"):
    access = Access(str(world.key_file), ca_file=world.ca_file)
    (outcome,) = check_assumptions(access, [LOGS[log]], Lifetime(world.clock))
    return outcome


def differences(outcome):
    return {each.difference.name for each in outcome.findings.values() if each.difference}


def undecided(outcome):
    return {name for name, each in outcome.findings.items() if each.verdict == "could not tell"}


# Each of the following takes a tenant, and changes it.


def setting(**attributes):
    return lambda tenant: vars(tenant).update(attributes)


def moving(start=0, end=0):
    return setting(paged=lambda q: q._replace(start=q.start + start, end=q.end + end))


def editing(**makers):
    """Each member is set to what its function makes of the event."""
    return setting(edit_event=lambda e: e.update({name: make(e) for name, make in makers.items()}))


def showing(change):
    """Dates are shown otherwise than they are stored."""
    return editing(eventLogDate=lambda e: format_time(change(read_instant(e["eventLogDate"]), e)))


def refusing(status, when):
    def change(tenant):
        def before_page(query):
            if when(tenant, query):
                raise Failure(status)

        tenant.before_page = before_page

    return change


def is_past_the_end(tenant, query):
    total, _ = tenant.logs[query.endpoint.log].select(query.start, query.end, 0, 0)
    return query.number > 0 and query.number * query.size >= total


def is_past_retention(tenant, query):
    return query.start < tenant.clock.now() - query.endpoint.retention


def _shuffled(query, rows):
    return _chance.sample(rows, len(rows))


def _ties_shuffled(query, rows):
    return sorted(_shuffled(query, rows), key=lambda row: row[0])


def _ties_by_page(query, rows):
    """As when a database sorts only as far as the page needs."""
    return sorted(rows, key=lambda row: (row[0], zlib.crc32(row[1] * (query.number + 1))))


def _last_page_again(tenant):
    def paged(query):
        while is_past_the_end(tenant, query):
            query = query._replace(number=query.number - 1)
        return query

    tenant.paged = paged


def _empty_past_retention(tenant):
    tenant.paged = lambda q: q._replace(end=q.start) if is_past_retention(tenant, q) else q


def _twice(tenant):
    tenant.logs["user"].add(tenant.logs["user"].entries[::16])


def _renaming(old, new):
    return setting(edit_reply=lambda envelope, _: envelope.update({new: envelope.pop(old)}))


def _without_date(handler, request):
    status, body = handler.server.tenant.answer(request)
    handler.send_response_only(status)
    handler.send_header("Content-Length", str(len(body)))
    handler.end_headers()
    handler.wfile.write(body)


def _two_clocks(tenant):
    turns = count()
    tenant.fault_for = lambda request: dated(HOUR) if next(turns) % 5 == 4 else None


def _slow(tenant):
    def before_page(query):
        tenant.clock.base.ms += 16 * SECOND

    tenant.before_page = before_page


def _whole_seconds(query):
    return query._replace(start=query.start // SECOND * SECOND, end=query.end // SECOND * SECOND)


def _rough(query, total):
    return round(total, -2) + 7 if total > 250 else total


# By name: the change, and the differences that it must be reported as.
VARIANTS = {
    "newest first": (setting(order=lambda query, rows: rows[::-1]), {"newest-first"}),
    "in order of id": (
        setting(order=lambda q, rows: sorted(rows, key=lambda row: row[1])),
        {"other-order"},
    ),
    "in no order": (setting(order=_shuffled), {"no-order", "ties-shuffled", "pages-overlap"}),
    "ties shuffled": (setting(order=_ties_shuffled), {"ties-shuffled"}),
    "ties ordered by page": (setting(order=_ties_by_page), {"ties-shuffled", "pages-overlap"}),
    "start included": (moving(start=-1), {"start-included"}),
    "end excluded": (moving(end=-1), {"end-excluded"}),
    "finer times stored": (moving(start=-0.4, end=-0.4), {"finer"}),
    "bounds cut to seconds": (setting(paged=_whole_seconds), {"coarse"}),
    "dates cut to seconds": (showing(lambda at, _: at // SECOND * SECOND), {"coarse"}),
    "dates 3 s early": (showing(lambda at, _: at - 3 * SECOND), {"seconds-off"}),
    "dates 3 s late": (showing(lambda at, _: at + 3 * SECOND), {"seconds-off"}),
    "dates up to 5 s early": (
        showing(lambda at, event: at - event["eventId"] % 5000),
        {"seconds-off", "other-order"},
    ),
    "dates 5 h early": (showing(lambda at, _: at - 5 * HOUR), {"hours-off"}),
    "dates 5.5 h late": (showing(lambda at, _: at + 330 * MINUTE), {"hours-off"}),
    "a few dates in 1999": (
        showing(lambda at, event: at if event["eventId"] % 40 else 915148800000),
        {"dates-outside", "other-order"},
    ),
    "start ignored": (
        setting(paged=lambda query: query._replace(start=query.end - 7 * DAY)),
        {"start-ignored", "halves-differ"},
    ),
    "end ignored": (
        setting(paged=lambda query: query._replace(end=query.start + 7 * DAY)),
        {"end-ignored", "halves-differ"},
    ),
    "a day at most": (refusing(400, lambda _, q: q.end - q.start > DAY + HOUR), {"range-refused"}),
    "empty past retention": (_empty_past_retention, {"past-retention-empty"}),
    "404 past retention": (refusing(404, is_past_retention), {"past-retention-refused"}),
    "500 past retention": (refusing(500, is_past_retention), {"past-retention-fails"}),
    "pages of 100": (
        setting(understand=lambda query: query._replace(size=min(query.size, 100))),
        {"smaller-pages"},
    ),
    "pages of 50, unannounced": (
        setting(paged=lambda query: query._replace(size=min(query.size, 50))),
        {"smaller-pages"},
    ),
    "pages always of 200": (
        setting(understand=lambda query: query._replace(size=200)),
        {"size-ignored"},
    ),
    "pages always of 500": (
        setting(understand=lambda query: query._replace(size=500)),
        {"larger-pages", "size-ignored"},
    ),
    "pages counted from 1": (
        setting(paged=lambda query: query._replace(number=max(query.number - 1, 0))),
        {"pages-skip", "past-end-repeats"},
    ),
    "always the first page": (
        setting(paged=lambda query: query._replace(number=0)),
        {"number-ignored", "past-end-repeats"},
    ),
    "the last page again": (_last_page_again, {"past-end-repeats"}),
    "403 past the end": (refusing(403, is_past_the_end), {"past-end-refused"}),
    "404 past the end": (refusing(404, is_past_the_end), {"past-end-not-found"}),
    "500 past the end": (refusing(500, is_past_the_end), {"past-end-fails"}),
    "counts one high": (
        setting(miscount=lambda query, total: total and total + 1),
        {"count-high", "halves-differ"},
    ),
    "counts one low": (
        setting(miscount=lambda query, total: max(total - 1, 0)),
        {"count-low", "halves-differ"},
    ),
    "counts capped": (setting(cap=250), {"halves-differ"}),
    "counts rough": (setting(miscount=_rough), {"halves-differ"}),
    "ids as text": (editing(eventId=lambda e: str(e["eventId"])), {"ids-not-integers"}),
    "ids as hex": (editing(eventId=lambda e: hex(e["eventId"])), {"ids-not-integers"}),
    "no ids": (setting(edit_event=lambda event: event.pop("eventId")), {"ids-absent"}),
    "ids shared": (editing(eventId=lambda e: e["eventId"] % 2000), {"ids-shared"}),
    "rows twice": (_twice, {"rows-twice"}),
    "ids that change": (editing(eventId=lambda _: _chance.getrandbits(63)), {"ids-change"}),
    "dates that change": (
        showing(lambda at, _: at - _chance.randrange(500)),
        {"dates-change", "other-order"},
    ),
    "dates as numbers": (
        editing(eventLogDate=lambda event: read_instant(event["eventLogDate"])),
        {"dates-unreadable"},
    ),
    "the array is elements": (
        _renaming("userEventLogExportEntries", "elements"),
        {"envelope-differs"},
    ),
    "the array is content": (
        _renaming("userEventLogExportEntries", "content"),
        {"envelope-unusable"},
    ),
    "no count": (_renaming("totalElements", "total"), {"envelope-unusable"}),
    "a new member": (editing(riskScore=lambda _: 7), {"members-unknown"}),
    "no level": (setting(edit_event=lambda event: event.pop("eventLevel")), {"members-absent"}),
    "codes as numbers": (editing(eventCode=lambda e: int(e["eventCode"])), {"members-mistyped"}),
    "no Date": (setting(fault_for=lambda request: _without_date), {"no-date"}),
    "two clocks": (_two_clocks, {"dates-disagree"}),
    "slow": (_slow, {"slow"}),
}
