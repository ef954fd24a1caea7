"""Both kinds of token, and the network that they cross."""

import json

import jwt
import pytest
from support import keys
from support.faults import answer
from support.network import proxy
from support.world import World, ids, rsa_key

from fluent_input_userevents.auth import urls
from fluent_input_userevents.auth.credentials import Access
from fluent_input_userevents.clock import Lifetime
from fluent_input_userevents.errors import CredentialsError, UsageError
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.rsa.session import Session
from fluent_input_userevents.rsa.source import Source
from fluent_input_userevents.times import HOUR, MINUTE


def oauth_source(world, arguments):
    access = Access(*map(str, arguments[1::2]), concurrency=1)
    return Source(Session(access, Lifetime(world.clock)), LOGS["user"])


def exchanges(world):
    return [request for request in world.tenant.requests if request.path == "/oauth/token"]


@pytest.mark.parametrize("ending", ["", "/", "/v1", "/v1/"])
def test_each_spelling_of_the_url_is_the_audience_unchanged(world, ending):
    world.key_file = world.new_key("spelt.key", world.server.api_url + ending)
    stored = world.spread(5, over=HOUR)
    assert ids(world.poll()) == stored
    (token,) = {request.token for request in world.tenant.requests}
    assert jwt.get_unverified_header(token) == {"alg": "RS256", "typ": "JWT"}
    claims = jwt.decode(token, options={"verify_signature": False})
    assert claims["aud"] == world.server.api_url + ending


@pytest.mark.parametrize("form", [keys.jwk, keys.pem, lambda key: keys.pem(key, keys.PKCS1)])
@pytest.mark.parametrize("make_key", [rsa_key, keys.ec_key])
def test_oauth_with_each_kind_of_key(world, make_key, form):
    key = make_key()
    source = oauth_source(world, world.oauth(form(key), key.public_key(), ["user", "admin"]))
    assert source.now() == world.now
    (exchange,) = exchanges(world)
    assert exchange.values["scope"] == "rsa.audit.user"
    header = jwt.get_unverified_header(exchange.values["client_assertion"])
    assert header.get("kid") == ("key-1" if form is keys.jwk else None)


@pytest.mark.parametrize("kind", ["legacy", "oauth"])
def test_tokens_are_reused_and_renewed_before_they_expire(world, kind):
    world.tenant.authority.token_lifetime = 1800
    if kind == "oauth":
        source = oauth_source(world, world.oauth(keys.pem(rsa_key()), rsa_key().public_key()))
    else:
        source = Source(world.session(), LOGS["user"])
    for _ in range(36):
        source.now()
        world.wait(5 * MINUTE)
    tokens = [request.token for request in world.tenant.requests if request.token]
    assert len(tokens) == 36  # none was refused
    assert 4 <= len(set(tokens)) <= 8


def test_oauth_with_a_wrong_clock_and_a_flaky_token_endpoint(world):
    world.service_clock.shift = -20 * MINUTE
    world.tenant.faults.extend([answer(503), answer(200, b"<html>"), answer(429)])
    source = oauth_source(world, world.oauth(keys.pem(rsa_key()), rsa_key().public_key()))
    assert abs(source.now() - world.now) < 1000


@pytest.mark.parametrize("status", [401, 403])
def test_one_refusal_renews_the_token_and_a_second_is_an_error(world, status):
    world.tenant.faults.append(answer(status))
    world.poll()
    assert world.tenant.requests[0].token != world.tenant.requests[1].token
    world.tenant.faults.extend([answer(status)] * 3)
    with pytest.raises(CredentialsError, match="role"):
        world.poll()
    assert len(world.tenant.faults) == 1


def test_following_ends_when_the_key_is_refused(world):
    world.tenant.fault_for = lambda request: answer(403, b'{"message":"Access Id is revoked"}')
    assert "does not know this accessID" in world.collect("--follow", code=3).err


def test_an_echoed_token_reaches_neither_log_nor_checkpoint(world):
    def echo(handler, request):
        handler.reply(403, json.dumps({"message": f"\x1b[2J bad {request.token}"}).encode())

    world.tenant.fault_for = lambda request: echo if request.token else None
    oauth = world.oauth(keys.pem(rsa_key()), rsa_key().public_key())
    err = world.collect(*oauth, "-v", code=3).err
    seen = err.encode() + world.path.read_bytes()
    assert "POST http" in err and "GET http" in err and "\x1b" not in err
    for request in world.tenant.requests:
        assert (request.token or request.values["client_assertion"]).encode() not in seen


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("http://tenant.invalid/AdminInterface/restapi", "plain http"),
        ("http://127.0.0.1.invalid/AdminInterface/restapi", "plain http"),
        ("https://acme.auth.securid.com/AdminInterface/restapi", "acme.access.securid.com"),
        ("https://user:secret@tenant.invalid", "not a URL"),
        ("ftp://tenant.invalid", "not a URL"),
        ("https://tenant.invalid:port", "not a URL"),
    ],
)
def test_bad_urls_are_refused_before_any_request(typed, message):
    with pytest.raises(UsageError, match=message):
        urls.api_url(typed)


@pytest.fixture
def secure(live, pki):
    """Its CA is in ca.pem, and not trusted unless a test says so."""
    live.ca_file.replace(pki / "ca.pem")
    live.ca_file = None
    live.spread(5, over=HOUR)
    return live


def test_a_private_ca_by_option_or_in_the_systems_store(secure, pki):
    export = ["export", *secure.common]
    assert "--ca-file" in secure.run(*export, code=2).err
    assert secure.tenant.requests == []
    assert secure.run(*export, "--ca-file", pki / "ca.pem").ids == secure.stored["user"]
    assert secure.run(*export, env={"SSL_CERT_FILE": pki / "ca.pem"}).ids == secure.stored["user"]
    assert "no PEM certificate" in secure.run(*export, "--ca-file", secure.key_file, code=2).err


def test_token_and_data_calls_both_take_the_proxy(secure, pki):
    oauth = secure.oauth(keys.pem(rsa_key()), rsa_key().public_key())
    oauth += ["--issuer", secure.server.origin.replace("127.0.0.1", "localhost")]
    options = [*oauth, "--ca-file", pki / "ca.pem", "-v"]
    with proxy() as (address, heads):
        env = {"HTTPS_PROXY": f"http://user:pa55word@{address}"}
        assert secure.run("export", *options, env=env).ids == secure.stored["user"]
        assert {head.split()[1].partition(":")[0] for head in heads} == {"localhost", "127.0.0.1"}
        assert all("Proxy-Authorization" in head for head in heads)
        checked = secure.run("check", *options, env=env)
        assert address in checked.text and "pa55word" not in checked.text + checked.err
        heads.clear()
        secure.run("export", *options, env={**env, "NO_PROXY": "localhost,127.0.0.1"})
        assert heads == []
    assert "proxy" in secure.run("export", *options, "--time-limit", "1s", env=env, code=4).err


def test_a_token_follows_a_redirect_on_its_own_host_only(world):
    stored = world.spread(5, over=HOUR)
    world.tenant.faults.append(lambda h, request: h.reply(307, b"", {"Location": h.path}))
    assert ids(world.poll()) == stored
    with World(world.home / "elsewhere", world.clock) as elsewhere:
        world.tenant.faults.append(answer(302, Location=elsewhere.server.api_url))
        with pytest.raises(UsageError, match="another host"):
            world.poll()
        assert elsewhere.tenant.requests == []


def test_neither_a_netrc_nor_a_plain_proxy_touches_the_token(world):
    stored = world.spread(5, over=HOUR)
    (world.home / ".netrc").write_text("machine 127.0.0.1 login someone password secret\n")
    with proxy() as (address, heads):
        assert world.collect(env={"HTTP_PROXY": address, "ALL_PROXY": address}).ids == stored
    assert heads == []


def test_a_replaced_key_file_is_used_while_the_old_key_still_works(world):
    def subjects():
        tokens = [request.token for request in world.tenant.requests]
        return {jwt.decode(token, options={"verify_signature": False})["sub"] for token in tokens}

    def replace_once(query):
        world.tenant.before_page = lambda query: None
        world.new_key("new.key").replace(world.key_file)

    world.tenant.before_page = replace_once
    world.collect("--follow", "--time-limit", "70s")
    assert len(subjects()) == 2
