"""What a configuration must contain, independent of any shipper's syntax."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import UsageError
from ...formats import ID_PATHS, TIME_KEYS
from ...outputs.address import Address
from ...rsa.logs import LOGS
from .destination import Endpoint

DEFAULT_NAME, DEFAULT_TAG = "rsa", "rsa.{log}"
# Bytes. The archive never cuts a line, but no reply from RSA is this large.
LONGEST_ARCHIVED_LINE = 100_000_000


class Listener(NamedTuple):
    """A Forward input. Its secrets stay in the receiver's environment."""

    address: Address
    certificate: str | None = None
    key: str | None = None
    client_ca: str | None = None
    shared_key_variable: str | None = None
    user: str | None = None


class Plan(NamedTuple):
    shipper: str
    name: str  # What the tenant's tags, components and indices begin with.
    is_for_another_host: bool  # If so, nothing on this machine is read or written.
    is_fragment: bool
    is_trial: bool
    is_classic: bool
    programs: Path  # The directory that holds our commands.
    directory: Path  # The checkpoint directory.
    interval: float
    line_limit: int | None
    log_file: str | None
    logs: list[str]
    separates_logs: bool  # Each log gets its own tag.
    tag: str  # It may hold "{log}".
    format: str
    arrival_time: bool
    destination: Endpoint | None
    listener: Listener | None  # The input for a collector that runs beside the shipper.
    adapter_listener: Listener | None  # The input for the adapter that the shipper runs.
    archive: str | None  # The folder that the shipper tails.
    arguments: Sequence[str] = ()  # The adapter's options.
    collector: Sequence[str] = ()  # The command to run beside a shipper that runs no adapter.
    label: str | None = None  # The user's own label in Fluentd.
    own_indices_from: str = ""  # Before this day, all logs' events go to the user log's indices.

    @property
    def runs_adapter(self) -> bool:
        return not (self.listener or self.archive)

    @property
    def buffer(self) -> Path:
        return self.directory / self.shipper

    @property
    def folder(self) -> Path | None:
        """The folder that must exist before the shipper starts, if any."""
        # Fluent Bit creates only its storage.path, and a fragment's offsets are not kept there.
        keeps_offsets = self.shipper == "fluent-bit" and self.is_fragment and self.archive
        if self.shipper in ("vector", "syslog-ng") or keeps_offsets:
            return self.buffer
        return self.directory if self.adapter_listener or self.is_trial else None

    def own(self, name: str) -> str:
        """Return a name for a part of the file, which another tenant's file does not have."""
        return name if self.name == DEFAULT_NAME else f"{name}_{self.name}"

    @property
    def time_key(self) -> str:
        return TIME_KEYS[self.format]

    @property
    def id_path(self) -> tuple[str, ...]:
        return ID_PATHS[self.format]

    @property
    def seconds(self) -> int:
        return max(round(self.interval), 1)

    def tag_of(self, log: str) -> str:
        return self.tag.replace("{log}", log)

    @property
    def shared_tag(self) -> str:
        """The tag of one input that carries all of this plan's logs."""
        return self.tag_of(self.logs[0] if len(self.logs) == 1 else "events")

    @property
    def tags(self) -> list[str]:
        return [*map(self.tag_of, self.logs)] if self.separates_logs else [self.shared_tag]

    @property
    def possible_tags(self) -> list[str]:
        """The tags that events may have, also in a buffer from when other logs were chosen."""
        return list(dict.fromkeys(map(self.tag_of, [*LOGS, "events"])))

    @property
    def logs_with_own_index(self) -> list[str]:
        """Two logs may share an id, and in one index one document would replace the other."""
        if not (self.separates_logs and self.destination and self.destination.is_index):
            return []
        return [log for log in self.logs if log != "user"]

    def index_prefix(self, log: str = "user") -> str:
        """Return an index's name before its date. Formats are apart, since their fields clash."""
        return f"{self.name}-{self.format}" + (f"-{log}" if log in self.logs_with_own_index else "")

    def inputs(self) -> list["Plan"]:
        """Return a plan for each exec input. A pipe has one tag, so each tag needs a process."""
        return [self._replace(logs=[log]) for log in self.logs] if self.separates_logs else [self]

    def with_log_file(self) -> "Plan":
        """Give the adapter a log file, for a shipper that discards its child's stderr."""
        return self._replace(log_file=self.log_file or str(self.directory / "userevents.log"))

    def forwarding(self) -> list[str]:
        """Return the options that make the adapter send to `adapter_listener`."""
        assert self.adapter_listener
        return ["--forward", str(self.adapter_listener.address), "--tag", self.tag]

    def command(self, program: str, *more: str) -> list[str]:
        words = [str(self.programs / program), *more, "--interval", f"{self.seconds}s"]
        if self.separates_logs:
            words += ["--log", ",".join(self.logs)]
        limit = ["--line-limit", str(self.line_limit)] if self.line_limit else []
        log_file = ["--log-file", self.log_file] if self.log_file else []
        return [*words, *self.arguments, *limit, *log_file]


def archive_glob(plan: Plan, names: str = "*") -> str:
    """Return the pattern to tail. It skips compressed files, whose events were read already."""
    if re.search(r"[*?\[\]{}\\,]", plan.archive or ""):
        raise UsageError(
            f"Shippers read {plan.archive} as a pattern. "
            "Choose an --archive without * ? [ ] { } a comma or a backslash."
        )
    return f"{plan.archive}/{names}.ndjson"


def without_variables(text: str, shipper: str) -> str:
    if "${" in text:
        raise UsageError(f"{shipper} would expand the ${{ in {text}, and has no escape. Rename it.")
    return text


def shell(words: Sequence[str]) -> str:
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
