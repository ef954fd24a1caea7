"""Tests of the HTTP exchanges themselves: the clock, the latency, the quota and the token."""

from statistics import median

from ...net.server_clock import TOLERATED_SKEW
from ...rsa.fetcher import FIRST_TIMEOUT
from ...times import SECOND, format_duration
from .paced_transport import PAUSE, Exchange
from .recorder import Recorder
from .table import Finding, Undecided, as_assumed, differs


def date_header(recorder: Recorder) -> Finding:
    """Test the Date headers. Two may be odd: that of any one reply, and the token endpoint's."""
    good = _good(recorder)
    skews = [each.skew for each in good if each.skew is not None]
    if len(skews) < len(good) - 2 or not skews:
        return differs("no-date", f"{len(good) - len(skews)} of {len(good)} had none.")
    usual = median(skews)
    if (odd := sum(abs(skew - usual) > TOLERATED_SKEW for skew in skews)) > 2:
        return differs("dates-disagree", f"{odd} of {len(skews)} replies.")
    if abs(usual) > TOLERATED_SKEW:
        side = "behind" if usual > 0 else "ahead of"
        return as_assumed(f"This host's clock is {format_duration(abs(usual))} {side} it.")
    return as_assumed()


def latency(recorder: Recorder) -> Finding:
    seconds = [each.seconds for each in _good(recorder)]
    detail = f"Median {median(seconds) * SECOND:.0f} ms, slowest {max(seconds) * SECOND:.0f} ms."
    return differs("slow", detail) if median(seconds) > FIRST_TIMEOUT else as_assumed(detail)


def rate_limit(recorder: Recorder) -> Finding:
    exchanges = recorder.transport.exchanges
    names = sorted({name for each in exchanges for name in each.quota.headers})
    limits = sorted({limit for each in exchanges for limit in each.quota.limits})[:3]
    detail = f"Headers: {', '.join(names)}." if names else "No header speaks of one."
    if limits:
        detail += f" Limit: {', '.join(map(str, limits))}."
    if any(each.status == 429 for each in exchanges):
        detail = f"Request {recorder.transport.requests} got HTTP 429, at {PAUSE} s apart. {detail}"
    return as_assumed(detail)


def oauth(recorder: Recorder) -> Finding:
    if not recorder.credentials.token_url:
        raise Undecided("A legacy key signs its own tokens.")
    return as_assumed()


def _good(recorder: Recorder) -> list[Exchange]:
    return [each for each in recorder.transport.exchanges if each.status == 200]
