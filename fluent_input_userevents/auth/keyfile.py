"""Recognises a key file by its content, however it was saved. It loads no cryptography."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

from ..errors import UsageError

_WHERE = "RSA's console issues keys under Platform > API Access Management."
_LEGACY_FIELDS = ("accessID", "accessKey", "adminRestApiUrl")


@dataclass(frozen=True)
class KeyFile:
    origin: str  # for messages: the path, or the variable's name
    key: str | dict[str, str] = field(repr=False)  # the base64 of a PEM, or a JWK
    access_id: str | None = None  # set for a legacy key only, like the next two
    url: str = ""
    customer: str = ""


def parse_key_file(text: str, origin: str) -> KeyFile:
    text = text.lstrip("\ufeff").strip().strip("'\"\x1a\0").strip()
    if not text:
        raise UsageError(f"{origin} is empty. Download the key again. {_WHERE}")
    if not text.startswith(("{", "[")):
        if re.search(r'"(kty|accessID)"\s*:', text, re.IGNORECASE):
            raise UsageError(f"{origin} has other text before its JSON. Remove that text.")
        return KeyFile(origin, _private_pem(text, origin))

    fields = _fields(_parse_json(text, origin))
    if "keys" in fields:
        fields = _fields(_only_key(fields["keys"], origin))
    values = {name: value.strip() for name, value in fields.items() if isinstance(value, str)}
    if "kty" in values:
        return KeyFile(origin, _private_jwk(values, origin))
    if any(name.lower() in fields for name in _LEGACY_FIELDS):
        return _legacy_key(values, origin)
    raise UsageError(
        f"{origin} is JSON but not a key: it has neither accessID (a legacy API key) "
        f"nor kty (an OAuth client's JWK). {_WHERE}"
    )


def _parse_json(text: str, origin: str) -> Any:
    try:
        return json.loads(text, strict=False)  # A PEM inside it may hold real newlines.
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise UsageError(
            f"{origin} is not valid JSON{where}: it was cut short or edited "
            "(look for curly quotes). Use the file as RSA issued it."
        ) from None


def _fields(document: Any) -> dict[str, Any]:
    if isinstance(document, list):
        return {"keys": document}
    if not isinstance(document, dict):
        return {}
    return {name.strip().lower(): value for name, value in document.items()}


def _only_key(keys: Any, origin: str) -> Any:
    count = len(keys) if isinstance(keys, list) else 0
    if count != 1:
        raise UsageError(f"{origin} is a set of {count} keys. Keep only the client's private key.")
    return keys[0]


def _legacy_key(values: dict[str, str], origin: str) -> KeyFile:
    if missing := [name for name in _LEGACY_FIELDS if not values.get(name.lower())]:
        raise UsageError(f"{origin} lacks {' and '.join(missing)}. Use the file as RSA issued it.")
    return KeyFile(
        origin,
        _private_pem(values["accesskey"], f"The accessKey in {origin}"),
        values["accessid"],
        values["adminrestapiurl"],
        values.get("customername", ""),
    )


def _private_jwk(values: dict[str, str], origin: str) -> dict[str, str]:
    kind = values["kty"].upper()
    if kind not in ("RSA", "EC"):
        raise UsageError(f"{origin} is neither an RSA nor an EC key. {_WHERE}")
    if not values.get("d"):
        raise _public_key(origin)
    return {**values, "kty": kind}


def _private_pem(text: str, origin: str) -> str:
    text = re.sub(r"\\+[rn]", "\n", text)  # Some tools escape the newlines once too often.
    labels = " ".join(re.findall(r"-----BEGIN ([A-Z0-9 ]+)-----", text))
    if "ENCRYPTED" in labels or "Proc-Type: 4,ENCRYPTED" in text:
        raise UsageError(
            f"{origin} is an encrypted key, and a collector has nobody to ask for the passphrase. "
            "Decrypt it with: openssl pkey -in KEY -out PLAIN"
        )
    if "OPENSSH" in labels or "PGP" in labels or text.startswith(("ssh-", "PuTTY")):
        raise UsageError(f"{origin} is an SSH or PGP key, not an API key. {_WHERE}")
    if block := re.search(r"-----BEGIN [A-Z ]*PRIVATE KEY-----([^-]*)-----END", text):
        return "".join(block[1].split())
    if "PRIVATE" in labels:
        raise UsageError(f"{origin} is cut short: it has no END line. Copy the whole key.")
    if "CERTIFICATE" in labels:
        raise UsageError(f"{origin} is a certificate, not a private key. {_WHERE}")
    if "PUBLIC" in labels:
        raise _public_key(origin)
    raise UsageError(f"{origin} is not a key: it holds neither JSON nor PEM. {_WHERE}")


def _public_key(origin: str) -> UsageError:
    return UsageError(
        f"{origin} is a public key. Signing takes the private one, "
        "which RSA's console offers once, when the key pair is generated."
    )
