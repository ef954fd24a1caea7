"""`userevents config`: generates a shipper's file, and prepares the folders that it needs."""

import ipaddress
import logging
import os
import sys
import sysconfig
import uuid
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from tempfile import gettempdir

from ...auth.credentials import Access
from ...checkpoint.storage import Storage, logs_in
from ...checkpoint.tenant import Tenant
from ...cli.arguments import Arguments
from ...cli.process import show
from ...clock import Lifetime
from ...disk import is_root, make_directory, private
from ...errors import UsageError
from ...outputs.route import Route
from ...text import read_text
from ...times import DAY, format_time
from ..index.access import CREDENTIALS_VARIABLE, WHERE_CREDENTIALS_GO
from . import fluent_bit
from .plan import Plan, shell
from .planning import plan_for
from .shippers import SHIPPERS, generate

logger = logging.getLogger(__name__)

# It holds the first day on which the admin and system logs have indices of their own.
_FIRST_DAY_FILE = "own-indices-from"


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    plan = plan_for(arguments, _directory(arguments), _programs())
    files = fluent_bit.parsers_file(plan)
    if plan.logs_with_own_index:
        if os.path.exists(path := plan.directory / _FIRST_DAY_FILE):
            day = _read_day(path)
        else:
            day = _first_day_of_own_indices(plan, lifetime.clock.now())
            files[path] = f"{day}\n"
        plan = plan._replace(own_indices_from=day)
    text = generate(plan)
    for caution in (*_cautions(arguments, plan), *_prepare(plan, files)):
        logger.warning("%s", caution)
    if plan.collector:
        logger.info("Run the collector beside it: %s", shell(plan.collector))
    show(text.rstrip("\n"))
    return 0


def _directory(arguments: Arguments) -> Path:
    """Return the checkpoint directory, which also holds the shipper's buffer.

    An unreadable key is an error, unless the configuration may be meant for another machine.
    """
    access, storage = arguments.read(Access), arguments.read(Storage)
    try:
        tenant = storage.tenant_of(access)
    except UsageError as error:
        if not (arguments.read(Route).is_stdout() or access.key_file):  # A receiver needs no key.
            tenant = Tenant("receiver", "")
        elif storage.checkpoint_dir and access.key_file and not os.path.exists(access.key_file):
            logger.warning("%s", error)
            tenant = Tenant("", "")
        else:
            raise
    if arguments.get("trial"):
        return Path(gettempdir(), f"userevents-trial-{uuid.uuid4().hex[:12]}")
    return Path(os.path.abspath(storage.directory(tenant)))


def _programs() -> Path:
    """Return the directory that this package's commands were installed in."""
    beside = Path(sys.argv[0]).resolve().parent
    installed = any(beside.glob("fluent-input-userevents*"))
    return beside if installed else Path(sysconfig.get_path("scripts"))


def _first_day_of_own_indices(plan: Plan, now: int) -> str:
    """Return the first day whose admin and system events get their own indices, or "" for all days.

    Earlier releases put all logs in one index. An event that is there already must go there
    again when it is repeated, or it would have two documents.
    """
    had_other_logs = not plan.runs_adapter or set(logs_in(plan.directory)) - {"user"}
    had_a_shipper = any(os.path.exists(plan.directory / shipper) for shipper in SHIPPERS)
    return format_time(now + DAY)[:10] if had_other_logs and had_a_shipper else ""


def _read_day(path: Path) -> str:
    day = read_text(str(path), "file").strip()
    try:
        return day and date.fromisoformat(day).isoformat()
    except ValueError:
        raise UsageError(f"{path} must hold a day, such as 2026-05-13, or nothing.") from None


def _prepare(plan: Plan, files: dict[Path, str]) -> Iterator[str]:
    """Create what the shipper does not create itself, and yield what is left for the user to do."""
    # Fluent Bit creates only its storage.path, and a fragment's offsets are not kept there.
    keeps_offsets = plan.shipper == "fluent-bit" and plan.is_fragment and plan.archive
    needs_buffer = plan.shipper in ("vector", "syslog-ng") or keeps_offsets
    if not (needs_buffer or files or plan.is_trial):
        return
    folder = plan.buffer if needs_buffer else plan.directory
    is_new = not os.path.exists(plan.directory)
    try:
        make_directory(folder)
        for path, text in files.items():
            with open(path, "w", encoding="utf-8", opener=private) as file:
                file.write(text)
    except OSError as error:
        then = "generate the configuration again" if files else "start the shipper"
        yield f"Cannot write in {folder}: {error.strerror}. Create it, and then {then}."
        return
    if is_new and not plan.is_trial and is_root() and plan.directory.stat().st_uid == 0:
        chown = shell(["chown", "-R", "USER", str(plan.directory)])
        yield f"Its new folder belongs to root. If {plan.shipper} runs as another user: {chown}"


def _cautions(arguments: Arguments, plan: Plan) -> Iterator[str]:
    """Yield what the user must still do, because the generated file cannot."""
    to, env_file = plan.destination, arguments.get("env_file")
    if plan.runs_adapter and not (arguments.get("key_file") or env_file):
        yield "The key is not in the file: give the shipper USEREVENTS_KEY as well."
    if env_file:
        for variable in plan.secret_variables:
            yield (
                f"The shipper does not read {env_file}. Put {variable} in its own environment, "
                "as with EnvironmentFile= in its unit."
            )
    can_read = arguments.get("against_credentials_file") or os.environ.get(CREDENTIALS_VARIABLE)
    if arguments.get("heal") and to and to.secret_variable and not can_read:
        yield f"--heal needs credentials that may read the index, {WHERE_CREDENTIALS_GO}."
    if to and to.kind == "sentinel" and plan.format != "raw":
        yield (
            f"The template in docs/sentinel.md takes --format raw. With {plan.format}, your own "
            "rule must declare that format's fields, or Azure drops them."
        )
    if to and to.is_index and len(arguments.get("log")) > 1 and not plan.separates_logs:
        yield (
            "Without {log} in the --tag, all logs share one index, and an event can replace "
            "another log's that has the same id."
        )
    if to and not arguments.get("destination"):
        yield f"Events go to {to.origin}. To change that, give --destination otlp and its URL."
    if plan.shipper == "vector" and plan.listener and _is_a_name(plan.listener.address.host):
        yield "Vector listens only on an IP address. Give --forward the address of that name."


def _is_a_name(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return host != "localhost"
    return False
