"""Fluent Bit's input for each route, and the file around it."""

from ...errors import UsageError
from ...outputs.route import LINE_LIMIT
from . import fluent_bit_outputs as outputs
from .fluent_bit_outputs import Key, Section, as_yaml, literal, variable
from .plan import LONGEST_ARCHIVED_LINE, Listener, Plan, archive_glob, shell

_ON_DISK = Key("storage.type", "filesystem", "Buffer on disk. A mem_buf_limit would drop.")
GRACE = Key("grace", 1, "While it stops, it reads lines and drops them. Keep this short.")


def for_exec(plan: Plan) -> str:
    return _file(plan, [GRACE], exec_input(plan), parser(plan))


def for_archive(plan: Plan) -> str:
    source = [
        Key("name", "tail"),
        Key("tag", plan.tag),
        Key("path", archive_glob(plan)),
        Key("db", literal(str(plan.buffer("fluent-bit") / "tail.db")), "Keeps the offsets."),
        Key("db.sync", "full"),
        Key("read_from_head", "true", "Otherwise what a file already holds is skipped."),
        Key("refresh_interval", 5, "Seconds until a new day's file is noticed."),
        Key("buffer_max_size", LONGEST_ARCHIVED_LINE, "A longer line ends the file's reading."),
        Key("parser", "userevents"),
        _ON_DISK,
    ]
    return _file(plan, [], source, parser(plan))


def for_forward(plan: Plan, listener: Listener) -> str:
    host, port = listener.address
    source = [Key("name", "forward", "Not threaded, so that an ack means a stored chunk.")]
    if port is None:
        source += [Key("unix_path", literal(host))]
    else:
        source += [Key("listen", host), Key("port", port)]
    if listener.certificate and listener.key:
        source += [
            Key("tls", "on"),
            Key("tls.crt_file", literal(listener.certificate)),
            Key("tls.key_file", literal(listener.key)),
        ]
    if listener.client_ca:
        source += [
            Key("tls.ca_file", literal(listener.client_ca)),
            Key("tls.verify_client_cert", "on"),
        ]
    if listener.shared_key_variable:
        key = variable(listener.shared_key_variable)
        source += [Key("shared_key", key, "Secrets come from Fluent Bit's environment.")]
    if listener.user:
        if " " in listener.user:
            raise UsageError("Fluent Bit cannot have a space in a user's name. Choose another.")
        user = f"{literal(listener.user)} {variable(listener.password_variable)}"
        source += [Key("security.users", user)]
    return _file(plan, [], [*source, _ON_DISK], [])


def service(plan: Plan) -> Section:
    buffer = literal(str(plan.buffer("fluent-bit")))
    return [
        *outputs.service(plan),
        Key("storage.path", buffer, "Survives a restart."),
        Key("storage.sync", "full", "And a power cut."),
    ]


def exec_input(plan: Plan) -> Section:
    command = plan.command("fluent-input-userevents")
    return [
        Key("name", "exec"),
        Key("tag", plan.tag),
        Key("command", f"exec {shell(command)}"),
        Key("interval_sec", plan.seconds, "The first poll comes after one interval."),
        Key("threaded", "true", "Otherwise a poll holds up every other input, and a reload."),
        Key("buf_size", (plan.line_limit or LINE_LIMIT) + 1, "A longer line is dropped."),
        Key("parser", "userevents"),
        _ON_DISK,
    ]


def parser(plan: Plan) -> Section:
    return [
        Key("name", "userevents"),
        Key("format", "json"),
        Key("time_key", plan.time_key, "The event's own time, not that of its arrival."),
        Key("time_format", "%Y-%m-%dT%H:%M:%S.%L%z"),
        Key("time_keep", "true"),
    ]


def version_comment(plan: Plan) -> str:
    """Return the file's first line, which names the oldest Fluent Bit that is safe."""
    if not (plan.archive or plan.listener):
        version, why = "5.1.0", "An older one discards events while it stops."
    elif plan.destination and plan.destination.has_api_key:
        version, why = "5.1.0", "The API key was not tried on an older one."
    elif plan.listener and plan.listener.client_ca:
        version, why = "5.0.0", "An older one cannot check a client's certificate."
    elif plan.listener:
        version, why = "3.2.0", "An older one acknowledges events that it failed to store."
    else:
        version, why = "3.2.0", "An older one cannot read a parser from this file."
    return f"# Needs Fluent Bit {version} or later. {why}\n"


def _file(plan: Plan, more_service: Section, source: Section, parsers: Section) -> str:
    filters, output = outputs.filters(plan), outputs.output(plan)
    return version_comment(plan) + as_yaml(
        [*service(plan), *more_service], parsers, inputs=source, filters=filters, outputs=output
    )
