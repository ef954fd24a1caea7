"""The commands, their options and their help. Each names the module that runs it."""

from typing import NamedTuple

from ..times import parse_duration, parse_since
from . import options as o
from .options import Option


class Command(NamedTuple):
    name: str
    summary: str
    options: tuple[Option, ...]
    examples: tuple[str, ...]
    module: str = ""  # the module whose `run` function does the work
    positional: Option | None = None  # its one required argument
    trailing: Option | None = None  # one of its options, whose value may follow that argument


_SHIPPERS = (
    *("fluent-bit", "fluentd", "vector", "otelcol"),
    *("logstash", "syslog-ng", "filebeat", "splunk"),
)
_STORED = (*o.KEY, *o.CHECKPOINT, o.KEPT_LOG)
_KINDS = "pipeline", "archive", "stdout", "python"
# A service's variables name what it collects now, and not what is to be retired.
_RETIRED_FOLDER = o.ARCHIVE[0]._replace(help="which archive, of several", reads_variable=False)
_RETIRED_LOG = o.KEPT_LOG._replace(reads_variable=False)
TRIAL_RUN = o.switch("trial", "start afresh, and keep no checkpoint")._replace(reads_variable=False)


def _parse_destination(text: str) -> str:
    """A checkpoint file that cannot tell whose it is goes by its own name."""
    return text if text.endswith(".sqlite") else o.Choice(*_KINDS)(text)


COMMANDS = (
    Command(
        "demo",
        "run the real pipeline against a simulated tenant; needs no key",
        (
            o.switch("serve", "keep the tenant up, making events, and print its key file's path"),
            *(o.LOG, *o.OUTPUT, *o.DIAGNOSTICS),
        ),
        ("userevents demo | jq .userId", "userevents demo --format ecs", "userevents demo --serve"),
        module="tools.demo.command",
    ),
    Command(
        "export",
        "print one range of events; keeps no checkpoint",
        (*o.CONNECTION, o.LOG, o.SINCE, o.UNTIL, o.TIME_LIMIT, *o.EXPORT, *o.DIAGNOSTICS),
        (
            "userevents export --key-file rsa.key --since 7d > week.ndjson",
            "userevents export --key-file rsa.key --since 7d --outcome failure --format csv",
            "userevents export --key-file rsa.key --since 2026-05-01 --until '2026-05-01 12:00'",
            "userevents export --from-archive /var/log/rsa --since 1y --user a@example.com",
        ),
        module="cli.export",
    ),
    Command(
        "collect",
        "deliver what is new since the checkpoint",
        (*o.COLLECT, TRIAL_RUN),
        (
            "userevents collect --key-file rsa.key --since all --follow --archive /var/log/rsa",
            "userevents collect --key-file rsa.key --log all --follow --forward 127.0.0.1:24224",
        ),
        module="cli.collect",
    ),
    Command(
        "verify",
        "compare RSA with the ledger, or with a destination; exit 1 if events are missing",
        (
            *(*o.CONNECTION, *o.CHECKPOINT, o.KEPT_LOG, o.JSON, o.TIME_LIMIT),
            o.switch("deep", "compare every id, and not only counts; reads the whole range"),
            o.SINCE._replace(
                help="start after this time, or all (default: the checkpoint's start)", default=None
            ),
            o.UNTIL._replace(help="end with this time (default: the position)", default=None),
            Option(
                "max-lag",
                "DURATION",
                "exit 1 once a newer event has waited this long (default: 2d)",
                parse_duration,
                reads_variable=False,  # Users have set the variable for `status`.
            ),
            *(*o.AGAINST, o.FROM_ARCHIVE),
            o.switch("repair", "deliver the missing events; the table then goes to stderr"),
            *(*o.OUTPUT, *o.FILTER, *o.ARCHIVE, *o.OFFLINE, *o.DIAGNOSTICS),
        ),
        (
            "userevents verify --key-file rsa.key",
            "userevents verify --key-file rsa.key --deep --since 7d",
            "userevents verify --key-file rsa.key --against siem-export.csv --since 7d",
            "userevents verify --key-file rsa.key --against 'https://HOST:9200/rsa-*' --resend",
            "userevents verify --key-file rsa.key --repair --archive /var/log/rsa",
            "userevents verify --archive /var/log/rsa --offline",
        ),
        module="tools.verify.command",
    ),
    Command(
        "rewind",
        "forget deliveries after a time, so that they are sent again",
        (
            Option("to", "TIME", "the last time to remember, or all", parse_since),
            *_STORED,
            *o.DIAGNOSTICS,
        ),
        ("userevents rewind --key-file rsa.key --to 6h",),
        module="tools.rewind",
    ),
    Command(
        "retire",
        "stop watching a destination that is no longer meant to get events",
        (_RETIRED_FOLDER, *o.KEY, *o.CHECKPOINT, _RETIRED_LOG, *o.DIAGNOSTICS),
        (
            "userevents retire pipeline",
            "userevents retire archive --archive /var/log/old-rsa",
            "userevents retire pipeline --log admin",
        ),
        module="tools.retire",
        positional=Option("destination", "DESTINATION", ", ".join(_KINDS), _parse_destination),
        trailing=_RETIRED_FOLDER,
    ),
    Command(
        "status",
        "show position, lag, counts and the last error; offline",
        (
            o.JSON,
            o.switch("prometheus", "print metrics for node_exporter's textfile collector"),
            Option("max-lag", "DURATION", "exit 1 if the last good poll is older", parse_duration),
            *(*_STORED, *o.DIAGNOSTICS),
        ),
        ("userevents status", "userevents status --checkpoint-dir /var/lib/rsa --max-lag 15m"),
        module="tools.status.command",
    ),
    Command(
        "check",
        "try each thing that set-up can get wrong, and say what to do",
        (
            *(*o.CONNECTION, o.LOG, *o.CHECKPOINT, *o.RECEIVER, *o.FILTER, *o.ARCHIVE, *o.HEAL),
            # Users have set the variables of these two for `verify` and `status`.
            o.switch("deep", "test what is assumed of RSA instead; safe to share")._replace(
                reads_variable=False
            ),
            o.JSON._replace(help="with --deep: print JSON", reads_variable=False),
            *o.DIAGNOSTICS,
        ),
        (
            "userevents check --key-file rsa.key",
            "userevents check --key-file rsa.key --deep --log user,admin",
            "userevents check --key-file rsa.key --log admin --forward 127.0.0.1:24224",
        ),
        module="tools.check",
    ),
    Command(
        "config",
        "generate a shipper's configuration, or a fragment to include in one",
        (
            *o.COLLECT,
            *o.GENERATING,
            *o.DESTINATION,
            o.file("receiver-cert-file", "with --forward-tls: the receiver's own certificate"),
            o.file("receiver-key-file", "with --forward-tls: the receiver's own private key"),
        ),
        (
            "userevents config fluent-bit --key-file rsa.key --trial > trial.yaml",
            "userevents config fluent-bit --key-file rsa.key --include > rsa.yaml",
            "userevents config vector --destination opensearch --destination-url https://HOST:9200",
            "userevents config fluentd --forward 127.0.0.1:24224 --checkpoint-dir /var/lib/rsa",
            "userevents config vector --archive /var/log/rsa --checkpoint-dir /var/lib/rsa",
        ),
        module="tools.config.command",
        positional=Option("shipper", "SHIPPER", ", ".join(_SHIPPERS), o.Choice(*_SHIPPERS)),
    ),
    Command(
        "examples",
        "copy the example units, manifests, templates and rules into a folder",
        o.DIAGNOSTICS,
        ("userevents examples rsa-examples",),
        module="tools.examples",
        positional=Option(
            "directory", "DIR", "where to put them; nothing is overwritten", o.parse_path
        ),
    ),
    Command(
        "completion",
        "print a script that makes Tab complete commands and options",
        o.DIAGNOSTICS,
        (
            "userevents completion bash > ~/.local/share/bash-completion/completions/userevents",
            'userevents completion zsh > "${fpath[1]}/_userevents"',
        ),
        module="tools.completion",
        positional=Option("shell", "SHELL", "bash or zsh", o.Choice("bash", "zsh")),
    ),
)
