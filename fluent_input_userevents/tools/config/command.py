"""`userevents config`: turns its options into a plan, and the plan into a shipper's file."""

import logging
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from ...auth.credentials import Access
from ...checkpoint.files import make_directory
from ...checkpoint.storage import Storage
from ...checkpoint.tenant import Tenant
from ...cli.arguments import Arguments, Setting
from ...cli.options import FORMAT, HEAL, METRICS, POLL, RECEIVER, TIME_LIMIT
from ...cli.process import show
from ...clock import Lifetime
from ...errors import Error, UsageError
from ...outputs.route import PASSWORD_VARIABLE, SHARED_KEY_VARIABLE, Route
from ..index.access import CREDENTIALS_VARIABLE, WHERE_CREDENTIALS_GO
from .destination import DestinationOptions, Endpoint, make_endpoint
from .plan import Listener, Plan
from .shippers import SHIPPERS, generate

logger = logging.getLogger(__name__)

# The plan adds some of these itself, and an adapter that writes to a pipe needs none of the rest.
_NOT_PASSED_ON = {
    *("checkpoint-dir", "format", "line-limit", "log-file", "tag"),
    *(option.name for option in RECEIVER),
}


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    name, route = arguments.get("host"), arguments.read(Route)
    route.validate()
    is_receiver = not route.is_stdout()
    if arguments.get("metrics") and not is_receiver and not SHIPPERS[name].keeps_adapter_running:
        raise UsageError(
            f"{name} runs one poll at a time, which cannot serve --metrics. "
            "Use `userevents status --prometheus`, or --forward."
        )
    directory = _directory(arguments.read(Access), arguments.read(Storage), is_receiver)
    plan = plan_for(arguments, directory, _programs())
    text = generate(name, plan)
    for caution in _cautions(arguments, plan):
        logger.warning("%s", caution)
    if SHIPPERS[name].needs_buffer_directory:
        try:
            make_directory(plan.buffer(name))
        except Error:
            logger.warning("Create %s before you start it.", plan.buffer(name))
    show(text.rstrip("\n"))
    return 0


def _cautions(arguments: Arguments, plan: Plan) -> Iterator[str]:
    """Yield what the user must still do, because the generated file cannot."""
    to, env_file = plan.destination, arguments.get("env_file")
    runs_adapter = not (plan.listener or plan.archive)
    if runs_adapter and not (arguments.get("key_file") or env_file):
        yield "The key is not in the file: give the shipper USEREVENTS_KEY as well."
    if env_file:
        for variable in plan.secret_variables:
            yield (
                f"The shipper does not read {env_file}. Put {variable} in its own environment, "
                "as with EnvironmentFile= in its unit."
            )
    if plan.listener and arguments.typed("heal"):
        yield "The receiver cannot heal. Give --heal to `userevents collect`."
    can_read = arguments.get("against_credentials_file") or os.environ.get(CREDENTIALS_VARIABLE)
    if runs_adapter and arguments.get("heal") and to and to.secret_variable and not can_read:
        yield f"--heal needs credentials that may read the index, {WHERE_CREDENTIALS_GO}."
    if to and to.kind == "sentinel" and plan.format != "raw":
        yield (
            f"The template in docs/sentinel.md takes --format raw. With {plan.format}, your own "
            "rule must declare that format's members, or Azure drops them."
        )


def _directory(access: Access, storage: Storage, is_receiver: bool) -> Path:
    """Return the checkpoint directory, which also holds the shipper's buffer.

    An unreadable key is an error, unless the configuration may be meant for another machine.
    """
    try:
        tenant = storage.tenant_of(access)
    except UsageError as error:
        if is_receiver and not access.key_file:  # A receiver needs no key.
            tenant = Tenant("receiver", "")
        elif storage.checkpoint_dir and access.key_file and "\n" not in access.key_file:
            if os.path.exists(access.key_file) or '":' in access.key_file:
                raise
            logger.warning("%s", error)
            tenant = Tenant("", "")
        else:
            raise
    return Path(os.path.abspath(storage.directory(tenant)))


def _programs() -> Path:
    """Return the directory that this package's commands were installed in."""
    beside = Path(sys.argv[0]).resolve().parent
    installed = any(beside.glob("fluent-input-userevents*"))
    return beside if installed else Path(sysconfig.get_path("scripts"))


def plan_for(arguments: Arguments, directory: Path, programs: Path) -> Plan:
    route, names = arguments.read(Route), [log.name for log in arguments.get("log")]
    options = arguments.read(DestinationOptions)
    options = options._replace(destination_ca_file=_absolute(options.destination_ca_file))
    destination = make_endpoint(arguments.get("host"), options)
    format_ = _format(arguments, route, destination)
    words = _adapter_options(arguments, destination)
    # The file depends on the format, so a later change to an --env-file must not alter it.
    if format_ != "raw" or arguments.get("env_file") or _is_passed_on(arguments.settings["format"]):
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


def _format(arguments: Arguments, route: Route, destination: Endpoint | None) -> str:
    if not destination or destination.kind != "syslog" or route.format == "cef":
        return route.format
    if not route.is_stdout():
        raise UsageError("Syslog carries only the CEF line. Give --format cef, also to `collect`.")
    if arguments.typed("format") or os.environ.get(FORMAT.variable):
        raise UsageError(f"Syslog carries a CEF line, and not {route.format}. Give --format cef.")
    return "cef"


def _adapter_options(arguments: Arguments, destination: Endpoint | None) -> list[str]:
    """Return the adapter's options, except those that it will read from an --env-file itself."""
    heals = arguments.get("heal")
    words = []
    for option in (*POLL, TIME_LIMIT, METRICS):
        # Without --heal, the variables of its companions may be meant for `verify`.
        is_wanted = option.name not in _NOT_PASSED_ON and (heals or option not in HEAL)
        setting = arguments.settings[option.attribute]
        if is_wanted and setting.value and _is_passed_on(setting):
            words += _as_arguments(setting)
    if heals and destination and destination.ca_file and not arguments.get("ca_file"):
        words += ["--ca-file", destination.ca_file]  # Healing connects to the index too.
    return words


def _is_passed_on(setting: Setting) -> bool:
    """The adapter reads an --env-file itself, but may run in another working directory."""
    if setting.origin == "env-file":
        return setting.option.metavar == "FILE" and not os.path.isabs(setting.text or "")
    return setting.origin != "default"


def _as_arguments(setting: Setting) -> list[str]:
    option, value, text = setting.option, setting.value, setting.text or ""
    flag = f"--{option.name}"
    if option.metavar is None:
        return [flag]
    if option.metavar == "FILE":
        text = os.path.abspath(value)
    elif option.name == "log-forward" and value.port is None:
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
