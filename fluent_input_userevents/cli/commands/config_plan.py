"""The options of `userevents config`, as a plan for a shipper's configuration."""

import os
from pathlib import Path

from ...errors import UsageError
from ...outputs.route import PASSWORD_VARIABLE, SHARED_KEY_VARIABLE, Route
from ...shippers.destination import Destination, DestinationOptions, make_destination
from ...shippers.plan import Listener, Plan
from ..arguments import Arguments
from ..options import FORMAT, HEAL, METRICS, POLL, RECEIVER, TIME_LIMIT, Option

# What the plan places itself, or what a child on stdout has no use for.
_NOT_PASSED_ON = {
    *("checkpoint-dir", "format", "line-limit", "log-file", "tag"),
    *(option.name for option in RECEIVER),
}


def plan_for(arguments: Arguments, directory: Path, programs: Path) -> Plan:
    route, names = arguments.read(Route), [log.name for log in arguments.get("log")]
    options = arguments.read(DestinationOptions)
    options = options._replace(destination_ca_file=_absolute(options.destination_ca_file))
    destination = make_destination(arguments.get("host"), options)
    format_ = _format(arguments, route, destination)
    words = _passed_on(arguments, destination)
    # The file depends on the format, so a later change to an --env-file must not alter it.
    if format_ != "raw" or arguments.get("env_file") or FORMAT in arguments.given:
        words += ["--format", format_]
    return Plan(
        programs=programs,
        arguments=[*words, "--checkpoint-dir", str(directory)],
        directory=directory,
        interval=arguments.get("interval"),
        line_limit=route.line_limit,
        log_file=_absolute(arguments.get("log_file")),
        tag=route.tag.replace("{log}", names[0] if len(names) == 1 else "events"),
        format=format_,
        destination=destination,
        archive=_absolute(route.archive),
        listener=_listener(route, *map(arguments.get, ("receiver_cert_file", "receiver_key_file"))),
    )


def _format(arguments: Arguments, route: Route, destination: Destination | None) -> str:
    if not destination or destination.kind != "syslog" or route.format == "cef":
        return route.format
    if not route.is_stdout():
        raise UsageError("Syslog carries only the CEF line. Give --format cef, also to `collect`.")
    if arguments.typed("format") or os.environ.get(FORMAT.variable):
        raise UsageError(f"Syslog carries a CEF line, and not {route.format}. Give --format cef.")
    return "cef"


def _passed_on(arguments: Arguments, destination: Destination | None) -> list[str]:
    """The adapter's options. It reads an --env-file itself, so none of that is among them."""
    heals = arguments.get("heal")
    words = []
    for option in (*POLL, TIME_LIMIT, METRICS):
        # Without --heal, the variables of its companions may be meant for `verify`.
        is_wanted = option.name not in _NOT_PASSED_ON and (heals or option not in HEAL)
        if is_wanted and option in arguments.given and arguments.get(option.attribute):
            words += _spelled(option, arguments)
    if heals and destination and destination.ca_file and not arguments.get("ca_file"):
        words += ["--ca-file", destination.ca_file]  # healing connects to the index too
    return words


def _spelled(option: Option, arguments: Arguments) -> list[str]:
    flag, value = f"--{option.name}", arguments.get(option.attribute)
    if option.metavar is None:
        return [flag]
    if option.metavar == "FILE":
        text = os.path.abspath(value)
    elif option.name == "log-forward" and value.port is None:
        text = f"unix:{os.path.abspath(value.host)}"
    elif option.repeats:
        text = arguments.given[option].replace("\n", ",")
    else:
        text = arguments.given[option]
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
    return Listener(
        address if address.port else address._replace(host=os.path.abspath(address.host)),
        certificate=_absolute(certificate),
        key=_absolute(key),
        client_ca=_absolute(route.forward_ca_file) if route.forward_cert_file else None,
        shared_key_variable=SHARED_KEY_VARIABLE if keyed or route.forward_user else None,
        user=route.forward_user,
        password_variable=PASSWORD_VARIABLE,
    )


def _absolute(path: str | None) -> str | None:
    return os.path.abspath(path) if path else None
