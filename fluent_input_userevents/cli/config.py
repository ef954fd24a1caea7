"""`userevents config`"""

import logging
import os
import sys
import sysconfig
from pathlib import Path

from ..checkpoint.files import make_directory
from ..checkpoint.tenant import Tenant
from ..clock import Lifetime
from ..errors import Error, UsageError
from ..formats import TIME_KEYS
from ..shippers import render
from ..shippers.plan import Listener, Plan
from .destination import PASSWORD_VARIABLE, SHARED_KEY_VARIABLE, wants_tls
from .options import POLL, RECEIVER, TIME_LIMIT
from .places import credentials_of, directory_for
from .program import show
from .settings import Settings

logger = logging.getLogger(__name__)

# What the plan places itself, or what a child on stdout has no use for.
_NOT_PASSED_ON = {"checkpoint-dir", "line-limit", "log-file", "tag", *(o.name for o in RECEIVER)}


def run(settings: Settings, lifetime: Lifetime) -> int:
    plan = plan_for(settings, _directory(settings), _programs())
    text = render(settings.host, plan)
    if settings.host in ("vector", "syslog-ng"):  # they do not create their buffer's directory
        try:
            make_directory(plan.buffer(settings.host))
        except Error:
            logger.warning("Create %s before you start it.", plan.buffer(settings.host))
    show(text.rstrip("\n"))
    return 0


def plan_for(settings: Settings, directory: Path, programs: Path) -> Plan:
    arguments = []
    for option in (*POLL, TIME_LIMIT):
        value = getattr(settings, option.attribute)
        if option in settings.given and option.name not in _NOT_PASSED_ON and value:
            text = os.path.abspath(value) if option.metavar == "FILE" else settings.given[option]
            if option.name == "log-forward" and value.port is None:
                text = f"unix:{os.path.abspath(value.host)}"
            arguments += _spelled(f"--{option.name}", text if option.metavar else None)
    names = [log.name for log in settings.log]
    return Plan(
        programs=programs,
        arguments=[*arguments, "--checkpoint-dir", str(directory)],
        directory=directory,
        interval=settings.interval,
        line_limit=settings.line_limit,
        log_file=_absolute(settings.log_file),
        tag=settings.tag.replace("{log}", names[0] if len(names) == 1 else "events"),
        time_key=TIME_KEYS[settings.format],
        listener=_listener(settings),
    )


def _spelled(flag: str, text: str | None) -> list[str]:
    if text is None:
        return [flag]
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _listener(settings: Settings) -> Listener | None:
    if not (address := settings.forward):
        return None
    certificate, key = settings.receiver_cert_file, settings.receiver_key_file
    if (wants_tls(settings) or certificate or key) and not (certificate and key):
        raise UsageError("A receiver with TLS needs --receiver-cert-file and --receiver-key-file.")
    if settings.forward_cert_file and not settings.forward_ca_file:
        raise UsageError("To check client certificates, the receiver needs --forward-ca-file.")
    keyed = settings.forward_shared_key_file or os.environ.get(SHARED_KEY_VARIABLE)
    return Listener(
        address if address.port else address._replace(host=os.path.abspath(address.host)),
        certificate=_absolute(certificate),
        key=_absolute(key),
        client_ca=_absolute(settings.forward_ca_file) if settings.forward_cert_file else None,
        shared_key_variable=SHARED_KEY_VARIABLE if keyed or settings.forward_user else None,
        user=settings.forward_user,
        password_variable=PASSWORD_VARIABLE,
    )


def _directory(settings: Settings) -> Path:
    """A key that cannot be read here is an error, unless the file may be for another machine."""
    try:
        tenant = Tenant.of(credentials_of(settings), settings.tenant)
    except UsageError as error:
        if settings.forward and not settings.key_file:  # a receiver needs no key
            tenant = Tenant("receiver", "")
        elif settings.checkpoint_dir and settings.key_file and "\n" not in settings.key_file:
            if os.path.exists(settings.key_file) or '":' in settings.key_file:
                raise
            logger.warning("%s", error)
            tenant = Tenant("", "")
        else:
            raise
    if not (settings.key_file or settings.forward):
        logger.warning("The key is not in the file: give the shipper USEREVENTS_KEY as well.")
    return Path(os.path.abspath(directory_for(settings, tenant)))


def _programs() -> Path:
    """The directory that this package's commands were installed in."""
    beside = Path(sys.argv[0]).resolve().parent
    installed = any(beside.glob("fluent-input-userevents*"))
    return beside if installed else Path(sysconfig.get_path("scripts"))


def _absolute(path: str | None) -> str | None:
    return os.path.abspath(path) if path else None
