"""What a configuration has to say, before any shipper's syntax."""

import re
from pathlib import Path
from typing import NamedTuple

from ...errors import UsageError
from ...formats import ID_PATHS, TIME_KEYS
from ...outputs.address import Address
from .destination import Destination

# Bytes. The archive cuts nothing, but RSA's replies are smaller.
LONGEST_ARCHIVED_LINE = 100_000_000


class Listener(NamedTuple):
    """A Forward input. Its secrets stay in the receiver's environment."""

    address: Address
    certificate: str | None
    key: str | None
    client_ca: str | None
    shared_key_variable: str | None
    user: str | None
    password_variable: str


class Plan(NamedTuple):
    programs: Path
    arguments: list[str]
    directory: Path
    interval: float
    line_limit: int | None
    log_file: str | None
    tag: str
    format: str
    destination: Destination | None
    listener: Listener | None
    archive: str | None

    @property
    def time_key(self) -> str:
        return TIME_KEYS[self.format]

    @property
    def id_path(self) -> tuple[str, ...]:
        return ID_PATHS[self.format]

    @property
    def index_prefix(self) -> str:
        """The date follows. Each format has its own indices, since their fields would clash."""
        return f"rsa-{self.format}"

    @property
    def seconds(self) -> int:
        return max(round(self.interval), 1)

    @property
    def secret_variables(self) -> list[str]:
        """Those that the shipper itself reads from its environment."""
        names = [self.destination.secret_variable] if self.destination else []
        if self.listener:
            names.append(self.listener.shared_key_variable)
            if self.listener.user:
                names.append(self.listener.password_variable)
        return [name for name in names if name]

    def buffer(self, host: str) -> Path:
        return self.directory / host

    def with_log_file(self) -> "Plan":
        """For a host that discards its child's stderr."""
        return self._replace(log_file=self.log_file or str(self.directory / "userevents.log"))

    def command(self, program: str, *more: str) -> list[str]:
        limit = ["--line-limit", str(self.line_limit)] if self.line_limit else []
        log_file = ["--log-file", self.log_file] if self.log_file else []
        return [str(self.programs / program), *more, *self.arguments, *limit, *log_file]


def archive_glob(plan: Plan) -> str:
    """Compressed files are left out, or their events would be read a second time."""
    if re.search(r"[*?\[\]{}\\,]", plan.archive or ""):
        raise UsageError(
            f"Shippers read {plan.archive} as a pattern. "
            "Choose an --archive without * ? [ ] { } a comma or a backslash."
        )
    return f"{plan.archive}/*.ndjson"


def without_variables(text: str, host: str) -> str:
    if "${" in text:
        raise UsageError(f"{host} would expand the ${{ in {text}, and has no escape. Rename it.")
    return text


def shell(words: list[str]) -> str:
    """For sh, without "${" or a double quote: some hosts expand one or cannot hold the other."""
    return " ".join(map(_shell_word, words))


def _shell_word(word: str) -> str:
    if re.fullmatch(r"[\w/.,:=+-]+", word, re.ASCII):
        return word
    word = word.replace("'", r"'\''").replace("${", "$''{").replace('"', r"'$(printf '\042')'")
    return f"'{word}'"
