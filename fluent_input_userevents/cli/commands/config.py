"""`userevents config`"""

import logging
import os
import sys
import sysconfig
from pathlib import Path

from ...auth.credentials import Access
from ...checkpoint.files import make_directory
from ...checkpoint.storage import Storage
from ...checkpoint.tenant import Tenant
from ...clock import Lifetime
from ...errors import Error, UsageError
from ...outputs.route import PASSWORD_VARIABLE, SHARED_KEY_VARIABLE, Route
from ...shippers import render
from ...shippers.destination import make_destination
from ...shippers.plan import Listener, Plan
from ..arguments import Arguments
from ..options import METRICS, POLL, RECEIVER, TIME_LIMIT
from ..process import show

logger = logging.getLogger(__name__)

# What the plan places itself, or what a child on stdout has no use for.
_NOT_PASSED_ON = {"checkpoint-dir", "line-limit", "log-file", "tag", *(o.name for o in RECEIVER)}


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    host, route = arguments.get("host"), arguments.read(Route)
    route.refuse_contradictions()
    is_receiver = not route.is_stdout()
    if arguments.get("metrics") and not is_receiver and host not in ("vector", "logstash"):
        raise UsageError(
            f"{host} runs one poll at a time, which cannot serve --metrics. "
            "Use `userevents status --prometheus`, or --forward."
        )
    directory = _directory(arguments.read(Access), arguments.read(Storage), is_receiver)
    plan = plan_for(arguments, directory, _programs())
    text = render(host, plan)
    if host in ("vector", "syslog-ng"):  # they do not create their buffer's directory
        try:
            make_directory(plan.buffer(host))
        except Error:
            logger.warning("Create %s before you start it.", plan.buffer(host))
    show(text.rstrip("\n"))
    return 0


def plan_for(arguments: Arguments, directory: Path, programs: Path) -> Plan:
    words = []
    for option in (*POLL, TIME_LIMIT, METRICS):
        value = arguments.get(option.attribute)
        if option in arguments.given and option.name not in _NOT_PASSED_ON and value:
            text = os.path.abspath(value) if option.metavar == "FILE" else arguments.given[option]
            text = text.replace("\n", ",") if option.repeats else text
            if option.name == "log-forward" and value.port is None:
                text = f"unix:{os.path.abspath(value.host)}"
            words += _spelled(f"--{option.name}", text if option.metavar else None)
    kind, url, user = map(arguments.get, ("destination", "destination_url", "destination_user"))
    ca_file = _absolute(arguments.get("destination_ca_file"))
    route, names = arguments.read(Route), [log.name for log in arguments.get("log")]
    return Plan(
        programs=programs,
        arguments=[*words, "--checkpoint-dir", str(directory)],
        directory=directory,
        interval=arguments.get("interval"),
        line_limit=route.line_limit,
        log_file=_absolute(arguments.get("log_file")),
        tag=route.tag.replace("{log}", names[0] if len(names) == 1 else "events"),
        format=route.format,
        destination=make_destination(arguments.get("host"), kind, url, user, ca_file),
        archive=_absolute(route.archive),
        listener=_listener(route, *map(arguments.get, ("receiver_cert_file", "receiver_key_file"))),
    )


def _spelled(flag: str, text: str | None) -> list[str]:
    if text is None:
        return [flag]
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _listener(route: Route, certificate: str | None, key: str | None) -> Listener | None:
    if not (address := route.forward):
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


def _directory(access: Access, storage: Storage, is_receiver: bool) -> Path:
    """A key that cannot be read here is an error, unless the file may be for another machine."""
    try:
        tenant = storage.tenant_of(access)
    except UsageError as error:
        if is_receiver and not access.key_file:  # a receiver needs no key
            tenant = Tenant("receiver", "")
        elif storage.checkpoint_dir and access.key_file and "\n" not in access.key_file:
            if os.path.exists(access.key_file) or '":' in access.key_file:
                raise
            logger.warning("%s", error)
            tenant = Tenant("", "")
        else:
            raise
    if not (access.key_file or is_receiver):
        logger.warning("The key is not in the file: give the shipper USEREVENTS_KEY as well.")
    return Path(os.path.abspath(storage.directory(tenant)))


def _programs() -> Path:
    """The directory that this package's commands were installed in."""
    beside = Path(sys.argv[0]).resolve().parent
    installed = any(beside.glob("fluent-input-userevents*"))
    return beside if installed else Path(sysconfig.get_path("scripts"))


def _absolute(path: str | None) -> str | None:
    return os.path.abspath(path) if path else None
