"""Running the tests in order. The most useful come first, in case the run is cut short."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import NamedTuple

from ...auth.credentials import KEY_VARIABLE, Access, load_credentials
from ...auth.signing import Signer
from ...clock import Lifetime
from ...errors import UsageError
from ...rsa.logs import Log
from . import fields, paging, service
from .bounds import Bounds, dates_inside
from .fields import FieldChecks
from .paced_transport import Halted, PacedTransport
from .recorder import SEE_CHECK, RecordedPage, Recorder, RequestFailed
from .sample import find_sample, narrow, read_further
from .table import ASSUMPTIONS, Finding, Undecided, as_assumed, confirmed, could_not_tell

CUT_SHORT = could_not_tell("The check stopped before this.")

Test = Callable[[], Finding]


class LogFindings(NamedTuple):
    log: str
    requests: int
    events: int
    findings: dict[str, Finding]  # By assumption. It is empty if the log could not be read.
    halted: Halted | None

    @property
    def exit_code(self) -> int:
        return self.halted.exit_code if self.halted else 0


class LogRun:
    """Runs every test on one log."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._findings: dict[str, Finding] = {}
        self._halted: Halted | None = None

    def run(self) -> LogFindings:
        recorder = self._recorder
        try:
            recorder.learn_time()
            self._ask(find_sample(recorder))
        except RequestFailed as failure:
            self._explain(failure)
        except Halted as halted:
            self._halted = halted
        if recorder.answers:
            self._review()
        tested = [each.name for each in ASSUMPTIONS if each.is_tested]
        findings = {
            name: self._findings.get(name, CUT_SHORT)
            for name in tested
            if recorder.answers or name in self._findings
        }
        requests, events = recorder.transport.requests, len(recorder.events)
        return LogFindings(recorder.log.name, requests, events, findings, self._halted)

    def _explain(self, failure: RequestFailed) -> None:
        """Record why no page came. It is a finding only if the reply is a page in another form."""
        has_array = any(isinstance(value, list) for value in failure.envelope.values())
        if has_array or "totalElements" in failure.envelope:
            self._findings["envelope"] = FieldChecks(self._recorder).unusable_envelope(failure)
        else:
            self._halted = failure.halt()

    def _ask(self, sample: RecordedPage) -> None:
        """Run the tests that make requests of their own."""
        recorder = self._recorder
        size, bounds = paging.PageSize(recorder, sample.query.span), Bounds(recorder, sample)
        self._confirm("page size", size.test)
        self._confirm("retention", partial(paging.start_past_retention, recorder))
        self._confirm("range", partial(paging.longest_range, recorder, sample))
        self._confirm("stability", partial(fields.stable, recorder, sample))
        if self._differs("stability"):
            following = ("dates", "milliseconds", "start", "end", "count", "pages")
            self._skip("An event cannot be recognised in another reply.", *following)
        self._test_bounds(bounds)
        is_long = self._findings["range"] == as_assumed()
        self._confirm(
            "halves", partial(paging.sum_of_halves, recorder, sample, bounds.shift, is_long=is_long)
        )
        try:
            self._test_one_page(narrow(recorder, sample, size.granted, bounds.shift), size.granted)
        except Undecided as why:
            self._skip(str(why), "past the end", "count", "pages")
        with suppress(RequestFailed):
            read_further(recorder, sample, in_long_ranges=is_long)

    def _test_bounds(self, bounds: Bounds) -> None:
        self._try("dates", bounds.selecting_time)
        self._confirm("milliseconds", bounds.milliseconds)
        if self._differs("milliseconds"):
            self._skip("It takes milliseconds to tell.", "start", "end")
        self._confirm("start", bounds.start)
        self._confirm("end", bounds.end)

    def _test_one_page(self, small: RecordedPage, granted: int) -> None:
        recorder = self._recorder
        self._confirm("past the end", partial(paging.page_past_the_end, recorder, small, granted))
        self._confirm("count", partial(paging.count_equals_rows, recorder, small, granted))
        self._confirm("pages", partial(paging.pages_add_up, recorder, small))

    def _review(self) -> None:
        """Run the tests that look back over all replies. They run even after a halt."""
        recorder = self._recorder
        if self._findings.get("dates") == as_assumed():
            del self._findings["dates"]  # That tested three events, and this tests all of them.
            self._try("dates", partial(dates_inside, recorder))
        self._try("ties", partial(paging.ties, recorder))
        checks, is_stable = FieldChecks(recorder), not self._differs("stability")
        tests: dict[str, Test] = {
            "order": partial(paging.order, recorder),
            "id type": partial(fields.id_types, recorder),
            "unique ids": partial(fields.unique, recorder, is_stable=is_stable),
            "date form": partial(fields.readable_dates, recorder),
            "envelope": checks.envelope,
            "known members": checks.unknown,
            "required members": checks.absent,
            "member types": checks.types,
            "codes": checks.codes,
            "Date header": partial(service.date_header, recorder),
            "latency": partial(service.latency, recorder),
            "rate limit": partial(service.rate_limit, recorder),
            "OAuth": partial(service.oauth, recorder),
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


def check_assumptions(access: Access, logs: list[Log], lifetime: Lifetime) -> Iterator[LogFindings]:
    if not access.has_key():
        raise UsageError(f"No key was given. Pass --key-file, or set {KEY_VARIABLE}.")
    with _unpublishable("The key cannot be read, or --url, --issuer or --client-id is wrong."):
        credentials = load_credentials(access)
    with _unpublishable("The private key is damaged. Download it again."):
        Signer(credentials.file)
    with _unpublishable("The CA file or the proxy's URL cannot be used."):
        transport = PacedTransport(credentials, access.ca_file, lifetime)
    with closing(transport):
        for log in logs:
            transport.begin_log()
            yield LogRun(Recorder(transport, credentials, log, lifetime)).run()


@contextmanager
def _unpublishable(instead: str) -> Iterator[None]:
    """Replace an error's message, which may name a path or a host, with a fixed one."""
    try:
        yield
    except UsageError:
        raise UsageError(f"{instead} {SEE_CHECK}") from None
