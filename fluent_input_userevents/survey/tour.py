"""The survey of one log: which test runs when. The most telling come first, should it be cut."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from . import counts, identity, order, paging, service
from .assumptions import ASSUMPTIONS
from .bounds import Bounds, dates_inside
from .client import Answer, Client, Failed
from .findings import Finding, Undecided, as_assumed, confirmed, could_not_tell
from .members import Members
from .sample import find_sample, narrow, read_further
from .wire import Halted

Test = Callable[[], Finding]
CUT_SHORT = could_not_tell("The survey stopped before this.")


class Outcome(NamedTuple):
    log: str
    requests: int
    events: int
    findings: dict[str, Finding]  # by assumption; none if the log could not be read at all
    halted: Halted | None

    @property
    def exit_code(self) -> int:
        return self.halted.exit_code if self.halted else 0


class Tour:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._findings: dict[str, Finding] = {}
        self._halted: Halted | None = None

    def run(self) -> Outcome:
        client = self._client
        try:
            client.learn_time()
            self._ask(find_sample(client))
        except Failed as failure:
            self._explain(failure)
        except Halted as halted:
            self._halted = halted
        if client.answers:
            self._review()
        tested = [each.name for each in ASSUMPTIONS if each.is_tested]
        findings = {
            name: self._findings.get(name, CUT_SHORT)
            for name in tested
            if client.answers or name in self._findings
        }
        requests, events = client.wire.requests, len(client.events)
        return Outcome(client.log.name, requests, events, findings, self._halted)

    def _explain(self, failure: Failed) -> None:
        """No page came. That is a finding only if the reply looks like one in another form."""
        has_array = any(isinstance(value, list) for value in failure.envelope.values())
        if has_array or "totalElements" in failure.envelope:
            self._findings["envelope"] = Members(self._client).unusable_envelope(failure)
        else:
            self._halted = failure.halt()

    def _ask(self, sample: Answer) -> None:
        """The tests that make requests of their own."""
        client = self._client
        size, bounds = paging.PageSize(client, sample.query.span), Bounds(client, sample)
        self._confirm("page size", size.test)
        self._confirm("retention", partial(paging.start_past_retention, client))
        self._confirm("range", partial(counts.longest_range, client, sample))
        self._confirm("stability", partial(identity.stable, client, sample))
        if self._differs("stability"):
            following = ("dates", "milliseconds", "start", "end", "count", "pages")
            self._skip("An event cannot be recognised in another reply.", *following)
        self._test_bounds(bounds)
        is_long = self._findings["range"] == as_assumed()
        self._confirm(
            "halves", partial(counts.sum_of_halves, client, sample, bounds.shift, is_long=is_long)
        )
        try:
            self._test_one_page(narrow(client, sample, size.granted, bounds.shift), size.granted)
        except Undecided as why:
            self._skip(str(why), "past the end", "count", "pages")
        with suppress(Failed):
            read_further(client, sample, in_long_ranges=is_long)

    def _test_bounds(self, bounds: Bounds) -> None:
        self._try("dates", bounds.selecting_time)
        self._confirm("milliseconds", bounds.milliseconds)
        if self._differs("milliseconds"):
            self._skip("It takes milliseconds to tell.", "start", "end")
        self._confirm("start", bounds.start)
        self._confirm("end", bounds.end)

    def _test_one_page(self, small: Answer, granted: int) -> None:
        client = self._client
        self._confirm("past the end", partial(paging.page_past_the_end, client, small, granted))
        self._confirm("count", partial(counts.count_equals_rows, client, small, granted))
        self._confirm("pages", partial(paging.pages_add_up, client, small))

    def _review(self) -> None:
        """The tests that look back over all replies. They run even after a halt."""
        client = self._client
        if self._findings.get("dates") == as_assumed():
            del self._findings["dates"]  # that was three events, and this is all of them
            self._try("dates", partial(dates_inside, client))
        self._try("ties", partial(order.ties, client))
        members, is_stable = Members(client), not self._differs("stability")
        tests: dict[str, Test] = {
            "order": partial(order.order, client),
            "id type": partial(identity.id_types, client),
            "unique ids": partial(identity.unique, client, is_stable=is_stable),
            "date form": partial(identity.readable_dates, client),
            "envelope": members.envelope,
            "known members": members.unknown,
            "required members": members.absent,
            "member types": members.types,
            "codes": members.codes,
            "Date header": partial(service.date_header, client),
            "latency": partial(service.latency, client),
            "rate limit": partial(service.rate_limit, client),
            "OAuth": partial(service.oauth, client),
        }
        for name, test in tests.items():
            self._try(name, test)

    def _confirm(self, name: str, test: Test) -> None:
        self._try(name, partial(confirmed, test))

    def _try(self, name: str, test: Test) -> None:
        if name in self._findings:
            return
        try:
            self._findings[name] = test()
        except Undecided as why:
            self._findings[name] = could_not_tell(str(why))
        except Halted as halted:
            self._halted = self._halted or halted
            self._findings[name] = CUT_SHORT

    def _skip(self, why: str, *names: str) -> None:
        for name in names:
            self._findings.setdefault(name, could_not_tell(why))

    def _differs(self, name: str) -> bool:
        return name in self._findings and self._findings[name].difference is not None
