"""Which member names and codes may be published. Either can be data in disguise."""

import re
from collections.abc import Iterable
from urllib.parse import urlsplit

from ..auth.credentials import Credentials
from ..rsa.entries import AdminEntry, UserEntry
from .client import Row

MOST_NAMED = 40
_NAME = re.compile(r"[_@]?[A-Za-z][A-Za-z_]{0,39}(?:[0-9][A-Za-z_]{0,12})?")  # one digit at most
_CODE = re.compile(r"[0-9]{1,6}")
_CODE_MEMBERS = ("eventCode", "activityCode")
_IDENTIFYING = ("customerName", "userId", "adminUserName", "serverURL")
_KNOWN = {*UserEntry.__struct_encode_fields__, *AdminEntry.__struct_encode_fields__}
_OF_EVERY_TENANT = "com net org https access auth securid restapi interface oauth token"


class Discretion:
    def __init__(self, credentials: Credentials, rows: list[Row]) -> None:
        self._values: set[str] = set()  # whole, and the single words of the known members
        identities = [credentials.file.customer, credentials.subject]
        identities += ["".join(urlsplit(url)[1:3]) for url in credentials.urls]
        for row in rows:
            for name, value in row.members.items():
                if name in _CODE_MEMBERS and _CODE.fullmatch(str(value)):
                    continue
                self._values.add(_plain(str(value)))
                if name in _KNOWN:
                    self._values.update(re.findall(r"[^\W\d_]+", str(value).casefold()))
                if name in _IDENTIFYING and value:
                    identities.append(str(value))
        ordinary = _words(" ".join([*_KNOWN, _OF_EVERY_TENANT]))
        self._private = {word for word in _words(" ".join(identities)) - ordinary if len(word) > 2}

    def names(self, names: Iterable[str]) -> list[str]:
        return sorted(filter(self._is_a_name, names))[:MOST_NAMED]

    def codes(self, codes: Iterable[str]) -> list[str]:
        plain = [code for code in codes if _CODE.fullmatch(code) and code not in self._values]
        return sorted(plain, key=int)

    def _is_a_name(self, name: str) -> bool:
        if name in _KNOWN:
            return True
        if not _NAME.fullmatch(name) or _plain(name) in self._values:
            return False
        if _words(name) & self._private:
            return False
        return not any(len(word) > 3 and word in _plain(name) for word in self._private)


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _words(text: str) -> set[str]:
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", text)}
