"""What a configuration must contain, independent of any shipper's syntax."""

import re
from pathlib import Path
from typing import NamedTuple

from ...errors import UsageError
from ...formats import ID_PATHS, TIME_KEYS
from ...outputs.address import Address
from .destination import Endpoint

# In bytes. The archive never cuts a line, but no reply from RSA is this large.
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
    programs: Path  # The directory that holds our commands.
    arguments: list[str]  # The adapter's options.
    directory: Path  # The checkpoint directory.
    interval: float
    line_limit: int | None
    log_file: str | None
    tag: str
    format: str
    destination: Endpoint | None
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
        """An index's name before its date. Formats are kept apart, since their fields clash."""
        return f"rsa-{self.format}"

    @property
    def seconds(self) -> int:
        return max(round(self.interval), 1)

    @property
    def secret_variables(self) -> list[str]:
        """The variables that the shipper itself must find in its environment."""
        names = [self.destination.secret_variable] if self.destination else []
        if self.listener:
            names.append(self.listener.shared_key_variable)
            if self.listener.user:
                names.append(self.listener.password_variable)
        return [name for name in names if name]

    def buffer(self, shipper: str) -> Path:
        return self.directory / shipper

    def with_log_file(self) -> "Plan":
        """Give the adapter a log file, for a shipper that discards its child's stderr."""
        return self._replace(log_file=self.log_file or str(self.directory / "userevents.log"))

    def command(self, program: str, *more: str) -> list[str]:
        limit = ["--line-limit", str(self.line_limit)] if self.line_limit else []
        log_file = ["--log-file", self.log_file] if self.log_file else []
        return [str(self.programs / program), *more, *self.arguments, *limit, *log_file]


def archive_glob(plan: Plan) -> str:
    """Return the pattern to tail. It skips compressed files, whose events were read already."""
    if re.search(r"[*?\[\]{}\\,]", plan.archive or ""):
        raise UsageError(
            f"Shippers read {plan.archive} as a pattern. "
            "Choose an --archive without * ? [ ] { } a comma or a backslash."
        )
    return f"{plan.archive}/*.ndjson"


def without_variables(text: str, shipper: str) -> str:
    if "${" in text:
        raise UsageError(f"{shipper} would expand the ${{ in {text}, and has no escape. Rename it.")
    return text


def shell(words: list[str]) -> str:
    """Quote a command for sh.

    The result has no "${" and no double quote, because some shippers expand the first or cannot
    escape the second.
    """
    return " ".join(map(_shell_word, words))


def _shell_word(word: str) -> str:
    if re.fullmatch(r"[\w/.,:=+-]+", word, re.ASCII):
        return word
    word = word.replace("'", r"'\''").replace("${", "$''{").replace('"', r"'$(printf '\042')'")
    return f"'{word}'"
