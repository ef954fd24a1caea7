"""The check keeps within a quota that it does not know."""

from itertools import pairwise

import pytest
from cryptography.hazmat.primitives import serialization
from support.faults import answer
from support.variants import check_deep, differences, make_variable, populate
from support.world import rsa_key

from fluent_input_userevents.auth.credentials import Access
from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.times import HOUR, MINUTE, SECOND, format_time
from fluent_input_userevents.tools.assumptions.run import check_assumptions


@pytest.fixture
def world(world):
    populate(make_variable(world), 30)
    return world


def with_quota(world, limit, window, headers):
    """Returns the requests that were refused."""
    refused, used = [], []

    def limited(handler, request):
        renewal = (world.now // window + 1) * window
        used.append(renewal)
        left = limit - used.count(renewal)
        if left < 0:
            refused.append(request)
            handler.reply(429, b"")
        else:
            seconds = (renewal - world.now) // SECOND
            handler.reply(*world.tenant.answer(request), headers(left, seconds, renewal))

    world.tenant.fault_for = lambda request: limited
    return refused


def x_headers(left, reset):
    return {"X-RateLimit-Limit": "15", "X-RateLimit-Remaining": left, "X-RateLimit-Reset": reset}


FORMS = {
    "seconds": lambda left, seconds, at: x_headers(left, seconds),
    "epoch": lambda left, seconds, at: x_headers(left, at // SECOND),
    "epoch ms": lambda left, seconds, at: x_headers(left, at),
    "a time": lambda left, seconds, at: x_headers(left, format_time(at)),
    "by name": lambda left, *_: {"X-RateLimit-Remaining-Minute": left},
    "one header": lambda left, s, _: {"RateLimit": f"limit=15, remaining={left}, reset={s}"},
    "policies": lambda left, s, _: {"RateLimit": f'"a";r={left};t={s}, "b";r=900;t=80000'},
}


@pytest.mark.parametrize("form", FORMS)
def test_it_waits_for_a_quota_to_be_renewed(world, form):
    refused = with_quota(world, 15, MINUTE, FORMS[form])
    outcome = check_deep(world)
    assert not refused and outcome.halted is None and not differences(outcome)
    assert outcome.requests > 15 and "ratelimit" in outcome.findings["rate limit"].detail


@pytest.mark.parametrize(
    "headers", [FORMS["seconds"], lambda left, *_: {"X-Rate-Limit-Remaining": left}]
)
def test_it_stops_short_of_a_quota_that_is_not_renewed_soon(world, headers):
    refused = with_quota(world, 15, 10 * HOUR, headers)
    outcome = check_deep(world)
    assert not refused and outcome.requests == 13 and outcome.halted.exit_code == 0
    assert outcome.findings["order"].verdict == "as assumed"


def test_a_429_ends_the_check_of_every_log(world):
    world.tenant.faults.extend([None] * 6 + [answer(429, Retry_After="1")])
    user, admin = check_assumptions(
        Access(str(world.key_file)), [LOGS["user"], LOGS["admin"]], Lifetime(world.clock)
    )
    assert len(world.tenant.requests) == 7 and not differences(user)
    assert "HTTP 429" in user.findings["rate limit"].detail
    assert user.halted.exit_code == admin.halted.exit_code == 4


def test_tokens_retries_and_redirects_are_counted_and_paced(world):
    pem = rsa_key().private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    access = Access(*map(str, world.oauth(pem.decode(), rsa_key().public_key())[1::2]))
    times = []

    def redirect(handler, request):
        handler.reply(307, b"", {"Location": handler.path})

    def fault_for(request):
        times.append(world.now)
        return {2: answer(503), 0: redirect}.get(len(times) % 3)

    world.tenant.fault_for = fault_for
    (outcome,) = check_assumptions(access, [LOGS["user"]], Lifetime(world.clock))
    assert outcome.requests == len(world.tenant.requests) == 60
    assert min(later - earlier for earlier, later in pairwise(times)) >= 500
    assert outcome.findings["OAuth"].verdict == "as assumed" and not differences(outcome)


@pytest.mark.parametrize(("status", "code", "most"), [(503, 4, 17), (403, 3, 9)])
def test_it_gives_up_on_a_service_that_has_stopped_answering(world, status, code, most):
    world.tenant.faults.extend([None] * 5 + [answer(status)] * 60)
    outcome = check_deep(world)
    assert outcome.halted.exit_code == code and outcome.requests <= most
    assert not differences(outcome)
