"""Reads text files in any common encoding, and makes untrusted text safe to show."""

import codecs
import json
import re
import unicodedata
from collections.abc import Iterable

from .errors import UsageError

LARGEST_FILE = 1 << 20
# A file's code page cannot be detected, but keys, URLs and ids are ASCII in all of them. The East
# Asian ones must be tried too, since a character's second byte can be a backslash and break JSON.
CODE_PAGES = ("cp1252", "cp932", "gbk", "big5")
_SECRET = (
    r"eyJ[\w-]{8,}(?:\.[\w-]*){0,2}"  # a JSON Web Token
    r"|-----BEGIN [A-Z ]*PRIVATE KEY-----[\s\S]*"
    r"|(?<=://)[^/\s]+(?=@)"  # a password in a URL
)


def read_text(path: str, what: str) -> str:
    """Read a small file in UTF-8, UTF-16, UTF-32 or a Windows code page. `what` is for errors."""
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        # An earlier release's `config` turned a misplaced USER:PASSWORD into an absolute path.
        shown = re.sub(r"(?<=\w\w):.+", ":[secret]", path)
        raise UsageError(
            f"Cannot read the {what} {shown}: {error.strerror}. "
            "Check the path, and that this user may read it."
        ) from None
    if len(data) > LARGEST_FILE:
        raise UsageError(f"{path} is far too large to be a {what}. Check the path.")
    try:
        return data.decode(encoding_of(data)).lstrip("\ufeff")
    except UnicodeDecodeError:
        texts = [data.decode(page, "replace") for page in CODE_PAGES]
        return next(filter(_is_json, texts), texts[0])


def _is_json(text: str) -> bool:
    try:
        json.loads(text.strip("'\x1a\0 \r\n"), strict=False)
    except (ValueError, RecursionError):
        return False
    return True


def encoding_of(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0":
        return "utf-16-le"
    if data.startswith((codecs.BOM_UTF16_BE, b"\0")):
        return "utf-16-be"
    return "utf-8"


def holds_a_key(text: str) -> bool:
    """Say whether text that should be a name or a path is a private key or a token instead."""
    forms = (
        r"PRIVATE KEY--|(?i:\b(accessKey|kty)\W{0,4}:)",
        r"eyJ[\w-]{8,}\.",  # a JSON Web Token
        r"""^["']?(e[wy]|LS0t|M)[A-Za-z0-9+/\s]{100}""",  # JSON, a PEM or its body, in base64
    )
    return len(text) > 60 and any(re.search(form, text) for form in forms)


def printable(text: str) -> str:
    """Return the text as one line, with control characters escaped and secrets hidden."""
    text = re.sub(_SECRET, "[secret]", text)
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def fold(name: str) -> str:
    """Normalise a name, so that letter case and the encoding of accents do not matter."""
    return unicodedata.normalize("NFC", name.strip().casefold())


def closest(word: str, known: Iterable[str], cutoff: float = 0.7) -> str | None:
    """Return the known word that a mistyped one is most like, if any is near enough."""
    import difflib  # Most polls have no mistake to explain.

    return next(iter(difflib.get_close_matches(word, sorted(known), 1, cutoff)), None)
