"""The table of options. Help, variables, `config` and the reference all come from it."""

import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import UsageError
from ..formats import TIME_KEYS
from ..outputs.address import parse_address, parse_listener
from ..outputs.route import parse_keep
from ..rsa.logs import LOGS, find_log
from ..text import fold
from ..times import parse_age, parse_duration, parse_moment, parse_since

DESTINATION_KINDS = "opensearch", "elasticsearch", "loki", "splunk", "sentinel", "syslog", "otlp"


def _switch(text: str) -> bool:
    value = text.strip().lower()
    if value not in ("1", "true", "yes", "on", "0", "false", "no", "off"):
        raise UsageError(f"{text!r} is neither true nor false.")
    return value in ("1", "true", "yes", "on")


def _number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (re.fullmatch("[0-9]{1,10}", text.strip()) and low <= int(text) <= high):
            raise UsageError(f"{text!r} is not a whole number from {low} to {high}.")
        return int(text)

    return parse


def _matching(pattern: str, remedy: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text.strip(), re.ASCII):
            raise UsageError(f"{text!r} cannot be used. {remedy}")
        return text.strip()

    return parse


class Choice:
    """A parser for one of a few words, in any letter case. Tab completion offers the words."""

    def __init__(self, *words: str) -> None:
        self.words = words

    def __call__(self, text: str) -> str:
        if (word := text.strip().lower()) in self.words:
            return word
        raise UsageError(f"{text!r} cannot be used. Choose from {', '.join(self.words)}.")


class _Format(Choice):
    def __call__(self, text: str) -> str:
        if text.strip().lower() == "csv":
            choices = ", ".join(self.words)
            raise UsageError(f"csv is for `userevents export` only. Choose from {choices}.")
        return super().__call__(text)


def _names(text: str) -> frozenset[str]:
    """Parse lists of names. A name may hold commas itself, so each list also counts whole."""
    lists = text.split("\n")
    if not all(each.replace(",", "").strip() for each in lists):
        raise UsageError("the name is empty.")
    return frozenset(map(fold, [*lists, *re.split("[,\n]", text)])) - {""}


def _networks(text: str) -> Any:
    from ..net.ip_addresses import parse_networks

    return parse_networks(text)


def _code_ranges(text: str) -> tuple[range, ...]:
    ranges = []
    for word in re.sub(r"\s*-\s*", "-", text).replace(",", " ").split() or [text]:
        match = re.fullmatch("([0-9]{1,9})(?:-([0-9]{1,9}))?", word)
        if not (match and (codes := range(int(match[1]), int(match[2] or match[1]) + 1))):
            raise UsageError(f"{word!r} cannot be used. Give codes or ranges, as in 703,900-949.")
        ranges.append(codes)
    return tuple(ranges)


def _field_names(text: str) -> frozenset[str]:
    from ..outputs.filtering import check_field_names

    parse = _matching(r"\w+", "Give a field as RSA names it, such as userId.")
    names = frozenset(map(parse, text.replace(",", " ").split() or [text]))
    check_field_names(names)
    return names


def _logs(text: str) -> list[Any]:
    words = text.replace(",", " ").split() or [text]
    names = (name for word in words for name in (LOGS if word.lower() == "all" else [word]))
    return list(dict.fromkeys(map(find_log, names)))


def _index_address(text: str) -> Any:
    from ..tools.index.access import parse_index_address

    return parse_index_address(text)


def parse_path(text: str) -> str:
    if not text:
        raise UsageError("the path is empty.")
    return os.path.expanduser(text)


class Option(NamedTuple):
    name: str
    metavar: str | None  # None for a switch
    help: str
    parse: Callable[[str], Any] = str
    default: str | None = None
    repeats: bool = False  # If so, its parser gets the values on separate lines.
    # False where the variable may be set for another command, and would change this one.
    reads_variable: bool = True

    @property
    def flags(self) -> list[str]:
        return ["-v", "--verbose"] if self.name == "verbose" else [f"--{self.name}"]

    @property
    def variable(self) -> str:
        return "USEREVENTS_" + self.attribute.upper()

    @property
    def attribute(self) -> str:
        return self.name.replace("-", "_")


def switch(name: str, help: str) -> Option:
    return Option(name, None, help, _switch, "false")


def file(name: str, help: str) -> Option:
    return Option(name, "FILE", help, parse_path)


KEY = (
    file("key-file", "a legacy API key, or an OAuth client's private key (JWK or PEM)"),
    Option("client-id", "ID", "OAuth: the client's ID"),
    Option("issuer", "URL", "OAuth: the issuer, as in https://TENANT.auth.securid.com/oauth"),
    Option("url", "URL", "the Administration API's URL; a legacy key has its own"),
)
CONNECTION = (
    *KEY,
    Option("key-id", "KID", "OAuth: the key's ID, which a PEM does not hold"),
    file("ca-file", "a private CA to trust beside the system's, as PEM"),
    Option("concurrency", "N", "requests in flight; 1 is strictly serial", _number(1, 16), "4"),
)
LOG = Option("log", "LOG", "user, admin, system or all; repeat it for several", _logs, "user", True)
KEPT_LOG = LOG._replace(help=f"{LOG.help} (default: all that have a checkpoint)", default=None)
CHECKPOINT = (
    Option(
        "checkpoint-dir", "DIR", "where the checkpoint is (default: one per tenant)", parse_path
    ),
    Option(
        "tenant",
        "NAME",
        "the tenant's name, where its key and URL leave a doubt",
        _matching(r".*[A-Za-z0-9].*", "Give a name with letters or digits."),
    ),
)
RECEIVER = (
    Option("forward", "HOST:PORT", "send to a Forward receiver, or unix:/PATH", parse_address),
    switch("forward-tls", "use TLS; any of the next three implies it"),
    file("forward-ca-file", "the receiver's CA, as PEM"),
    file("forward-cert-file", "a client certificate, as PEM"),
    file("forward-key-file", "its private key, if not in the same file"),
    file("forward-shared-key-file", "the shared key (or USEREVENTS_FORWARD_SHARED_KEY)"),
    Option("forward-user", "NAME", "a user, for a receiver that wants one"),
    file("forward-password-file", "that user's password (or USEREVENTS_FORWARD_PASSWORD)"),
)
LINE_LIMIT = Option(
    "line-limit", "BYTES", "cut an event whose line would be longer", _number(4000, 2**30)
)
FORMAT = Option("format", "FORMAT", "raw, ecs, ocsf or cef", _Format(*TIME_KEYS), "raw")
OUTPUT = (
    FORMAT,
    LINE_LIMIT,
    *RECEIVER,
    Option(
        "tag",
        "TAG",
        "the Forward tag; {log} stands for the log's name",
        _matching(r"([\w.-]|\{log\}){1,200}", "Use letters, digits, dots, dashes and {log}."),
        "rsa.{log}",
    ),
    switch("arrival-time", "give the shipper the time of sending, and not the event's own"),
    switch("arrival-hour", "Forward: add the field arrival_hour, to keep Loki's streams in order"),
)
EXCLUDE_CODE = Option(
    "exclude-code", "CODE", "leave out these codes, as in 703,900-949", _code_ranges, repeats=True
)
FILTER = (
    EXCLUDE_CODE,
    Option("omit-field", "NAME", "leave out this field, as in userId", _field_names, repeats=True),
)
ARCHIVE = (
    Option(
        "archive",
        "DIR",
        "write to a file a day in this folder, each event exactly once",
        parse_path,
    ),
    Option("archive-compress-after", "AGE", "gzip a file this old, or never", parse_age, "7d"),
    Option("archive-keep", "AGE", "delete a file this old (default: keep all)", parse_keep),
)
# The variables may be set for a `collect` that runs beside the adapter.
ADAPTER_ARCHIVE = tuple(option._replace(reads_variable=False) for option in ARCHIVE)
OFFLINE = (
    switch("offline", "check --archive against its manifest; needs no key")._replace(
        reads_variable=False
    ),
    Option(
        "accept",
        "FILE",
        "with --offline: this file of the archive is moved or changed on purpose; * matches any, "
        "and `lost` accepts the ranges that RSA purged before they were collected",
        str.splitlines,
        repeats=True,
        reads_variable=False,
    ),
)
ENV_FILE = file("env-file", "a file of variables, as NAME=VALUE lines")
# Every command lists these, and reads them before its other options.
DIAGNOSTICS = (
    ENV_FILE,
    switch("verbose", "trace requests, without secrets"),
    file("log-file", "also write diagnostics to this file"),
    Option("log-forward", "HOST:PORT", "also send diagnostics to a Forward input", parse_address),
)
# Every command accepts these, so that one set of arguments serves them all.
SHARED = (*CONNECTION, LOG, *CHECKPOINT, *OUTPUT, *DIAGNOSTICS)

SINCE = Option("since", "TIME", "start after this time, or all", parse_since, "24h")
UNTIL = Option("until", "TIME", "end with this time", parse_moment, "now")
TIME_LIMIT = Option("time-limit", "DURATION", "stop cleanly after this long", parse_duration)
INTERVAL = Option("interval", "DURATION", "the pause between polls", parse_duration, "30s")
SHIPPER = Option(
    "shipper",
    "NAME",
    "the shipper that restarts this adapter whenever it ends: fluent-bit, fluentd or syslog-ng; "
    "the adapter then waits out --interval itself",
    Choice("fluent-bit", "fluentd", "syslog-ng"),
    reads_variable=False,
)
TAKE_BACK = Option(
    "take-back",
    "WHEN",
    "accepted for older configurations; what it asked for is now always done",
    _matching("crash|stop", "Choose crash or stop."),
)
FROM_ARCHIVE = Option(
    "from-archive",
    "DIR",
    "read this archive in place of RSA; needs no key, and by default covers all of it",
    parse_path,
    reads_variable=False,
)
EXPORT = (
    FROM_ARCHIVE,
    Option("user", "NAME", "only events of these users, or done to them", _names, repeats=True),
    Option("source-ip", "ADDRESS", "only these addresses or networks", _networks, repeats=True),
    Option("code", "CODE", "only these codes, as in 703,900-949", _code_ranges, repeats=True),
    Option(
        "outcome",
        "OUTCOME",
        "only events with this outcome: success, failure or unknown",
        Choice("success", "failure", "unknown"),
    ),
    FORMAT._replace(help="raw, ecs, ocsf, cef or csv", parse=Choice(*TIME_KEYS, "csv")),
    *(option for option in OUTPUT if option != FORMAT),
    *FILTER,
)
BIN_DIR = Option(
    "bin-dir",
    "DIR",
    "generate for another host, which has our programs there",
    reads_variable=False,
)
GENERATING = (
    switch("include", "generate a fragment for an existing configuration"),
    switch("trial", "show events on the screen, with a throwaway checkpoint"),
    Option(
        "name",
        "NAME",
        "what this tenant's tags, components and indices begin with",
        _matching("[a-z][a-z0-9_]{0,31}", "Use lower-case letters, digits and _, as in acme."),
        "rsa",
    ),
    BIN_DIR,
    switch("classic", "Fluent Bit: the classic .conf syntax, and not YAML"),
    Option(
        "fluentd-label",
        "@NAME",
        "Fluentd: send the events to this label",
        _matching(r"@?[\w.-]{1,100}", "Give the label's name, as in @OUTPUT."),
    ),
)
DESTINATION = (
    Option("destination", "KIND", ", ".join(DESTINATION_KINDS), Choice(*DESTINATION_KINDS)),
    Option("destination-url", "URL", "where that is"),
    Option("destination-user", "NAME", "a user of the store; its password is never printed"),
    Option(
        "destination-tenant",
        "ID",
        "Loki: the tenant id, sent as X-Scope-OrgID",
        _matching(r"[\w!.*'()-]{1,150}", "Use letters, digits and ! - _ . * ' ( )"),
    ),
    switch("destination-api-key", "use an Elasticsearch API key, which is never printed")._replace(
        reads_variable=False  # That variable holds the key itself.
    ),
    file("destination-ca-file", "the store's CA, as PEM"),
)
ID_FIELD = Option("id-field", "NAME", "the store's field that holds the event's id")
INDEX_CREDENTIALS = file("against-credentials-file", "the index's USER:PASSWORD or API key")
HEAL = (
    Option("heal", "URL", "send again what this index or pattern lacks", _index_address),
    Option("heal-interval", "DURATION", "the pause between its checks", parse_duration, "1h"),
    Option("heal-since", "TIME", "how far back they look", parse_since, "all"),
    ID_FIELD,
    INDEX_CREDENTIALS,
)
AGAINST = (
    Option(
        "against", "SOURCE", "compare with a file, folder, - or the URL of an index", parse_path
    ),
    switch("resend", "have the collector send the missing events, even while it runs"),
    ID_FIELD,
    INDEX_CREDENTIALS,
)
METRICS = Option("metrics", "HOST:PORT", "serve /metrics and /healthz there", parse_listener)
JSON = switch("json", "print JSON")
POLL = (*SHARED, SINCE._replace(help="where a new checkpoint starts, or all"), *FILTER, *HEAL)
COLLECT = (
    *POLL,
    *ARCHIVE,
    switch("follow", "keep polling until stopped"),
    INTERVAL,
    METRICS,
    TIME_LIMIT,
)
