"""Fluent Bit's input for each route, and the file around it."""

from pathlib import Path

from ...errors import UsageError
from ...outputs.route import PASSWORD_VARIABLE
from ...rsa.logs import LOGS
from . import fluent_bit_outputs as outputs
from .fluent_bit_syntax import Key, Section, as_classic, as_yaml, literal, variable
from .header import comment, header
from .plan import LONGEST_ARCHIVED_LINE, Listener, Plan, archive_glob, shell

_ON_DISK = Key("storage.type", "filesystem", "Buffer on disk. A mem_buf_limit would drop.")
_YOUR_OWN_INPUT = """\
A forward input that you have already will do in place of this one. It needs storage.type
filesystem, and must set no tag, threaded or workers.
"""


def for_exec(plan: Plan) -> str:
    """Have the adapter send to a Forward input, since Fluent Bit drops its pipe while it stops."""
    assert plan.adapter_listener
    tagged = plan if plan.separates_logs else plan._replace(tag=plan.shared_tag)
    command = plan.command("fluent-input-userevents", "--shipper", "fluent-bit")
    starter = [
        Key("name", "exec", "It only starts the adapter. Keep it first, or a stop can hang."),
        Key("command", f"exec {shell([*command, *tagged.forwarding()])}"),
        Key("interval_sec", 0, "Start it again as soon as it ends."),
        Key("interval_nsec", 200_000_000),
        Key("threaded", "true", "Otherwise it holds up every other input."),
        _ON_DISK._replace(why="Otherwise what an earlier exec input buffered is not sent."),
    ]
    private = Key("unix_perm", "0600")
    return _file(plan, [starter, [*_forward_input(plan.adapter_listener), private]])


def for_archive(plan: Plan) -> str:
    tag = [Key("tag", plan.shared_tag)]
    if plan.separates_logs:
        # One input keeps the offsets of all logs, so they survive a change of tags.
        file_name = f"/(?<log>{'|'.join(LOGS)})-[^/]*$"
        tag = [Key("tag", plan.tag_of("<log>")), Key("tag_regex", file_name)]
    offsets = [
        Key("db", literal(str(plan.buffer / "tail.db")), "Keeps the offsets."),
        Key("db.sync", "full"),
    ]
    source = [
        Key("name", "tail"),
        *tag,
        Key("path", literal(archive_glob(plan))),
        *([] if plan.is_trial else offsets),
        Key("read_from_head", "true", "Otherwise what a file already holds is skipped."),
        Key("refresh_interval", 5, "Seconds until a new day's file is noticed."),
        Key("buffer_max_size", LONGEST_ARCHIVED_LINE, "A longer line ends the file's reading."),
        Key("parser", plan.own("userevents")),
        _ON_DISK,
    ]
    return _file(plan, [source])


def for_forward(plan: Plan, listener: Listener) -> str:
    return _file(plan, [_forward_input(listener)])


def _forward_input(listener: Listener) -> Section:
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
        user = f"{literal(listener.user)} {variable(PASSWORD_VARIABLE)}"
        source += [Key("security.users", user)]
    return [*source, _ON_DISK]


def parsers_file(plan: Plan) -> dict[Path, str]:
    """Return the path and text of a parsers file, if the syntax allows a parser nowhere else."""
    if not (plan.is_classic and plan.archive):
        return {}
    path = plan.directory / f"fluent-bit-parsers-{plan.format}.conf"
    return {path: as_classic(parsers=[_parser(plan)])}


def _file(plan: Plan, inputs: list[Section]) -> str:
    service = [] if plan.is_fragment else [_service(plan)]
    filters = outputs.filters(plan)
    pipeline = {"inputs": inputs, "filters": filters, "outputs": outputs.outputs(plan)}
    if plan.is_classic:
        body = as_classic(service=service, **pipeline)
    else:
        body = as_yaml(service, [_parser(plan)] if plan.archive else [], **pipeline)
    for path, text in parsers_file(plan).items() if plan.is_for_another_host else ():
        body = comment(f"Save these lines as {path}:\n{text}") + f"\n{body}"
    return f"{header(plan, _needs(plan), _how_to_include(plan))}\n{body}"


def _parser(plan: Plan) -> Section:
    own_time = [
        Key("time_key", plan.time_key, "The event's own time, not that of its arrival."),
        Key("time_format", "%Y-%m-%dT%H:%M:%S.%L%z"),
        Key("time_keep", "true"),
    ]
    keys = [Key("name", plan.own("userevents")), Key("format", "json")]
    return keys if plan.arrival_time else [*keys, *own_time]


def _service(plan: Plan) -> Section:
    """Return the global settings. A fragment asks for the same ones in its comment."""
    keys = [
        Key("storage.path", literal(str(plan.buffer)), "Survives a restart."),
        Key("storage.sync", "full", "And a power cut."),
        *outputs.service(plan),
    ]
    for path in parsers_file(plan):
        keys += [Key("parsers_file", literal(str(path)), "It defines the parser.")]
    return keys


def _how_to_include(plan: Plan) -> str:
    line = "@INCLUDE /PATH/TO/THIS/FILE" if plan.is_classic else "includes: [/PATH/TO/THIS/FILE]"
    separator = " " if plan.is_classic else ": "
    service = "".join(
        f"  {name}{separator}{value}  ({why})\n" for name, value, why in _service(plan)
    )
    return f"""\
Add this line to your configuration:
  {line}
Events reach your outputs with these tags: {", ".join(plan.tags)}.
Your service section needs these. Any storage.path will do, but Fluent Bit must have one.
{service}\
Each of your outputs that takes these events needs:
  retry_limit{separator}no_limits  (By default a chunk is dropped after one retry.)
  no storage.total_limit_size below a backlog's size  (It drops, even with a healthy output.)
With those retries, a hot reload stops all your logs until an outage ends, unless service has:
  hot_reload.ensure_thread_safety{separator}off
{_YOUR_OWN_INPUT if plan.listener else ""}"""


def _needs(plan: Plan) -> str:
    version, why = "3.2.0", "An older one acknowledges events that it failed to store."
    if plan.listener and plan.listener.client_ca:
        version, why = "5.0.0", "An older one cannot check a client's certificate."
    elif plan.destination and plan.destination.has_api_key:
        version, why = "4.1.0", "An older one takes no API key."
    elif plan.archive:
        why = "An older one cannot read a parser from a YAML file."
    return f"Needs Fluent Bit {version} or later. {why}"
