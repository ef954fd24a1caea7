"""Turns the options of `config` into a plan, and into the command that collects the events."""

import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

from ...auth.credentials import Access
from ...cli.arguments import Arguments, Setting
from ...cli.options import ARCHIVE, COLLECT, DESTINATION, HEAL, METRICS, POLL, TIME_LIMIT, Option
from ...errors import UsageError
from ...outputs.address import Address
from ...outputs.route import SHARED_KEY_VARIABLE, Route
from ...rsa.logs import LOGS
from .destination import LOKI_LINE_LIMIT, DestinationOptions, Endpoint, make_endpoint
from .plan import DEFAULT_NAME, Listener, Plan
from .shippers import SHIPPERS

_NOT_IN_A_TRIAL = ("include", "heal", "fluentd_label", *(each.attribute for each in DESTINATION))
# The plan adds these to the adapter's command itself.
_PLACED_BY_THE_PLAN = {"checkpoint-dir", "format", "line-limit", "log-file", "tag"}
_LOCAL_OTLP = DestinationOptions("otlp", "http://localhost:4318")
# Below the ephemeral ports, so that no outgoing connection takes one by chance.
_VECTOR_PORTS = range(25_000, 30_000)


def plan_for(arguments: Arguments, directory: Path, programs: Path) -> Plan:
    shipper, is_trial = arguments.get("shipper"), arguments.get("trial")
    if is_trial:
        _leave_only_the_screen(arguments)
    destination = _destination(arguments)
    is_loki = bool(destination and destination.kind == "loki")
    if arguments.get("name") != DEFAULT_NAME and arguments.settings["tag"].origin == "default":
        _imply(arguments, "tag", f"{arguments.get('name')}.{{log}}")
    if is_loki:
        limit = min(arguments.get("line_limit") or LOKI_LINE_LIMIT, LOKI_LINE_LIMIT)
        _imply(arguments, "line_limit", str(limit))
        _imply(arguments, "arrival_time", "true")
        _imply(arguments, "arrival_hour", str(shipper == "fluent-bit"))
    route = arguments.read(Route)
    # A tailed archive can be neither healed nor cut for Loki, so it is then written on the side.
    is_beside = route.forward or route.heal or is_loki
    tails = route.archive and SHIPPERS[shipper].for_archive and not is_beside
    runs_adapter = not (tails or route.forward)
    if runs_adapter and shipper == "vector":
        # The port depends on the checkpoint's path, so that two tenants on one machine differ.
        port = _VECTOR_PORTS[zlib.crc32(bytes(directory)) % len(_VECTOR_PORTS)]
        route = route._replace(forward=Address("127.0.0.1", port))
    for each in route.each(keeps_stdout=runs_adapter):
        each.validate()
    listener = _listener(route, *map(arguments.get, ("receiver_cert_file", "receiver_key_file")))
    if runs_adapter and shipper == "fluent-bit":
        listener = Listener(_socket(directory / f"{arguments.get('name')}.sock"))
    archive = str(directory / "archive") if is_trial else _absolute(route.archive)
    # One tag serves all logs, with one process, unless something tells them apart by their tags.
    is_tag_chosen = arguments.settings["tag"].origin != "default"
    goes_by_tag = is_loki or (destination and destination.is_index) or arguments.get("forward")
    needs_tags = bool(arguments.get("include") or is_tag_chosen or goes_by_tag)
    plan = Plan(
        shipper=shipper,
        name=arguments.get("name"),
        is_for_another_host=bool(arguments.get("bin_dir")),
        is_fragment=arguments.get("include"),
        is_trial=is_trial,
        is_classic=arguments.get("classic"),
        programs=programs,
        directory=directory,
        interval=arguments.get("interval"),
        line_limit=route.line_limit,
        log_file=_absolute(arguments.get("log_file")),
        logs=[log.name for log in arguments.get("log")],
        separates_logs=needs_tags and "{log}" in route.tag,
        tag=route.tag,
        format=_format(arguments, route, destination, runs_adapter),
        arrival_time=route.arrival_time,
        destination=destination,
        archive=archive if tails else None,
        listener=None if runs_adapter else listener,
        adapter_listener=listener if runs_adapter else None,
        label=arguments.get("fluentd_label"),
    )
    if runs_adapter:
        _check_metrics(arguments, plan)
        return plan._replace(arguments=_adapter_options(arguments, plan))
    # The collector may be given more logs later, and the shipper must not drop those.
    logs = [*LOGS] if plan.separates_logs else plan.logs
    return plan._replace(logs=logs, collector=_collector_command(arguments, plan))


def _imply(arguments: Arguments, name: str, text: str) -> None:
    """Set an option as if it had been typed, so that the adapter or the collector gets it too."""
    option = arguments.settings[name].option
    arguments.settings[name] = Setting(option, option.parse(text), text, "argument")


def _socket(path: Path) -> Address:
    """Return Fluent Bit's socket. If its path is too long, it goes where a folder always exists."""
    if len(bytes(path)) > 103:  # Linux takes 107 bytes, and macOS 103.
        path = Path(f"/tmp/userevents-{zlib.crc32(bytes(path)):08x}.sock")
    return Address(str(path), None)


def _leave_only_the_screen(arguments: Arguments) -> None:
    """Refuse a real output among a trial's arguments. Variables may be set for the real run."""
    if name := next(filter(arguments.typed, _NOT_IN_A_TRIAL), None):
        flag = arguments.settings[name].option.name
        raise UsageError(f"A --trial only shows events on the screen. Leave out --{flag}.")
    arguments.ignore_variables(*_NOT_IN_A_TRIAL)


def _destination(arguments: Arguments) -> Endpoint | None:
    shipper, options = arguments.get("shipper"), arguments.read(DestinationOptions)
    has_other_output = any(options) or arguments.get("include") or arguments.get("trial")
    if shipper == "otelcol" and not has_other_output:
        options = _LOCAL_OTLP
    ca_file = _absolute(options.destination_ca_file)
    return make_endpoint(shipper, options._replace(destination_ca_file=ca_file))


def _format(arguments: Arguments, route: Route, to: Endpoint | None, runs_adapter: bool) -> str:
    if not to or to.kind != "syslog" or route.format == "cef":
        return route.format
    if not runs_adapter or route.archive:
        raise UsageError("Syslog carries only the CEF line. Give --format cef, also to `collect`.")
    if arguments.settings["format"].origin != "default":
        raise UsageError(f"Syslog carries a CEF line, and not {route.format}. Give --format cef.")
    return "cef"


def _check_metrics(arguments: Arguments, plan: Plan) -> None:
    if not arguments.get("metrics") or plan.adapter_listener:
        return
    if plan.shipper != "logstash":
        why = "runs one poll at a time, which cannot serve"
    elif len(plan.inputs()) > 1:
        why = "runs a process for each log, and they cannot share the port of"
    else:
        return
    raise UsageError(f"{plan.shipper} {why} --metrics. Use `userevents status --prometheus`.")


def _adapter_options(arguments: Arguments, plan: Plan) -> list[str]:
    placed = _PLACED_BY_THE_PLAN | ({"log"} if plan.separates_logs else set())
    options = [each for each in (*POLL, TIME_LIMIT, METRICS) if each.name not in placed]
    words = _passed_on(arguments, plan, options)
    if plan.is_trial:
        words += ["--trial"]
    elif arguments.get("archive"):
        # An adapter reads no variable for these, not even in an --env-file.
        for setting in (arguments.settings[option.attribute] for option in ARCHIVE):
            words += _as_arguments(setting) if setting.origin != "default" else []
    # The file depends on the format, so a later change to a variable must not alter it.
    return [*words, "--format", plan.format, "--checkpoint-dir", str(plan.directory)]


def _collector_command(arguments: Arguments, plan: Plan) -> list[str]:
    options = [option for option in COLLECT if option.name != "follow"]
    has_key = arguments.read(Access).has_key() or arguments.get("env_file")
    more = [] if has_key else ["--key-file", "rsa.key"]
    if plan.is_trial:
        # The trial's collector must take nothing from the real one's checkpoint or archive.
        options = [each for each in options if not each.name.startswith(("archive", "checkpoint"))]
        more += ["--checkpoint-dir", str(plan.directory)]
        if plan.archive:  # The shipper reads it from the start each time.
            more += ["--archive", plan.archive]
        else:
            more += ["--archive", "", "--trial"] if arguments.get("env_file") else ["--trial"]
    program = str(plan.programs / "userevents") if plan.is_for_another_host else "userevents"
    return [program, "collect", "--follow", *_passed_on(arguments, plan, options), *more]


def _passed_on(arguments: Arguments, plan: Plan, options: Iterable[Option]) -> list[str]:
    """Return the arguments that give another command these options as `config` got them."""
    heals, words = arguments.get("heal"), []
    for option in options:
        setting = arguments.settings[option.attribute]
        # Without --heal, the variables of its companions may be meant for `verify`.
        is_wanted = heals or option not in HEAL
        if is_wanted and setting.value and _must_be_repeated(setting):
            words += _as_arguments(setting)
        elif setting.text == "" or (plan.is_trial and option.name == "heal"):
            # An empty value keeps that command from finding the option in the --env-file.
            words += [f"--{option.name}", ""] if arguments.get("env_file") else []
    ca_file = plan.destination and plan.destination.ca_file
    if heals and ca_file and not arguments.get("ca_file"):
        words += ["--ca-file", ca_file]  # Healing connects to the index too.
    return words


def _must_be_repeated(setting: Setting) -> bool:
    """The other command reads an --env-file itself, but may run in another working directory."""
    if setting.origin == "env-file":
        return is_path(setting.option) and not os.path.isabs(setting.text or "")
    return setting.origin != "default"


def is_path(option: Option) -> bool:
    return option.metavar in ("FILE", "DIR")


def _as_arguments(setting: Setting) -> list[str]:
    option, value, text = setting.option, setting.value, setting.text or ""
    flag = f"--{option.name}"
    if option.metavar is None:
        return [flag]
    if is_path(option):
        text = os.path.abspath(value)
    elif isinstance(value, Address) and value.port is None:
        text = f"unix:{os.path.abspath(value.host)}"
    elif option.repeats:
        text = text.replace("\n", ",")
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _listener(route: Route, certificate: str | None, key: str | None) -> Listener | None:
    address = route.forward
    if not address:
        return None
    if (route.wants_tls() or certificate or key) and not (certificate and key):
        raise UsageError("A receiver with TLS needs --receiver-cert-file and --receiver-key-file.")
    if route.forward_cert_file and not route.forward_ca_file:
        raise UsageError("To check client certificates, the receiver needs --forward-ca-file.")
    keyed = route.forward_shared_key_file or os.environ.get(SHARED_KEY_VARIABLE)
    host = address.host if address.port else os.path.abspath(address.host)
    if address.port and not re.fullmatch(r"localhost|[\d.]+|.*:.*", host):
        host = "0.0.0.0"  # A name may lead to a service's address, which no host can bind.
    return Listener(
        address._replace(host=host),
        certificate=_absolute(certificate),
        key=_absolute(key),
        client_ca=_absolute(route.forward_ca_file) if route.forward_cert_file else None,
        shared_key_variable=SHARED_KEY_VARIABLE if keyed or route.forward_user else None,
        user=route.forward_user,
    )


def _absolute(path: str | None) -> str | None:
    return os.path.abspath(path) if path else None
