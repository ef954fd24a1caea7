"""Key files, as people save them."""

import json

import pytest
from support import keys
from support.world import ids, rsa_key

from fluent_input_userevents.auth.credentials import read_key_file
from fluent_input_userevents.auth.signing import Signer
from fluent_input_userevents.errors import UsageError
from fluent_input_userevents.times import HOUR


def edited(change):
    return lambda text: json.dumps(change(json.loads(text))).encode()


SAVED_AS = {
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 BE without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "a code page": lambda text: text.replace("acme", "Müller").encode("cp1252"),
    "cp932": lambda text: text.replace("{", '{"description": "監査ログの表",', 1).encode("cp932"),
    "Big5": lambda text: text.replace("{", '{"description": "成功",', 1).encode("big5"),
    "CRLF": lambda text: text.replace("\n", "\r\n").replace(r"\n", r"\r\n").encode(),
    "real newlines": lambda text: text.replace(r"\n", "\n").encode(),
    "doubly escaped": lambda text: text.replace(r"\n", r"\\n").encode(),
    "newlines as spaces": lambda text: text.replace(r"\n", " ").encode(),
    "upper case": edited(lambda fields: {k.upper(): v for k, v in fields.items()}),
    "spaces": edited(lambda fields: {f" {k} ": f" {v}\t" for k, v in fields.items()}),
    "PKCS#8": edited(lambda fields: {**fields, "accessKey": keys.pem(rsa_key())}),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_legacy_key_however_it_was_saved(world, form):
    stored = world.spread(3, over=HOUR)
    world.key_file.write_bytes(SAVED_AS[form](world.key_file.read_text()))
    assert ids(world.poll()) == stored


def signer_for(tmp_path, text):
    (tmp_path / "key").write_text(text)
    return Signer(read_key_file(str(tmp_path / "key")))


def jwk_with(*names):
    return json.dumps({name: json.loads(keys.jwk(rsa_key()))[name] for name in names})


@pytest.mark.parametrize(
    "text",
    [
        lambda: f'{{"keys": [{keys.jwk(rsa_key())}]}}',
        lambda: keys.jwk(rsa_key()).replace('"kty"', '"KTY"'),
        lambda: jwk_with("kty", "n", "e", "d"),
        lambda: "Bag Attributes\n" + keys.public_pem(rsa_key()) + keys.pem(rsa_key()),
        lambda: json.dumps(keys.pem(rsa_key())),
    ],
)
def test_an_oauth_key_in_other_wrappings(tmp_path, text):
    expected = signer_for(tmp_path, keys.pem(rsa_key())).sign({})
    assert signer_for(tmp_path, text()).sign({}) == expected


def with_a_typo(text):
    return text[:200] + ("B" if text[200] == "A" else "A") + text[201:]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: "", "is empty"),
        (lambda: keys.public_pem(rsa_key()), "is a public key"),
        (lambda: keys.jwk(rsa_key().public_key()), "is a public key"),
        (lambda: keys.pem(rsa_key(), keys.PKCS8, b"x"), "is an encrypted key"),
        (lambda: keys.pem(rsa_key(), keys.PKCS1, b"x"), "is an encrypted key"),
        (lambda: "-----BEGIN CERTIFICATE-----\nAA==\n-----END CERTIFICATE-----", "a certificate"),
        (lambda: "ssh-ed25519 AAAA", "SSH"),
        (lambda: "<html>Sign in</html>", "neither JSON nor PEM"),
        (lambda: "# the key\n" + keys.jwk(rsa_key()), "text before its JSON"),
        (lambda: '{"name": "x"}', "JSON but not a key"),
        (lambda: '{"accessID": "x"}', "lacks accessKey and adminRestApiUrl"),
        (lambda: '{"keys": [{}, {}]}', "set of 2 keys"),
        (lambda: keys.jwk(rsa_key())[:-30], "not valid JSON"),
        (lambda: keys.pem(rsa_key())[:-60], "cut short"),
        (lambda: with_a_typo(keys.pem(rsa_key())), "damaged"),
        (lambda: jwk_with("kty", "d"), "damaged"),
    ],
)
def test_each_wrong_file_gets_its_own_message(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        signer_for(tmp_path, text())


def test_the_key_may_come_from_a_variable_but_not_as_a_path(world):
    stored, text = world.spread(3, over=HOUR), world.key_file.read_text()
    assert world.run("export", env={"USEREVENTS_KEY": text}).ids == stored
    refused = world.run("export", env={"USEREVENTS_KEY_FILE": text}, code=2)
    assert "takes a path" in refused.err and "MII" not in refused.err
