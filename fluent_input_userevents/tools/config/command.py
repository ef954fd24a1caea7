"""`userevents config`: generates a shipper's file, and prepares the folders that it needs."""

import logging
import os
import re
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
from ...outputs.address import Address
from ...outputs.route import PASSWORD_VARIABLE, Route
from ...text import read_text
from ...times import DAY, format_time
from ..index.access import CREDENTIALS_VARIABLE, WHERE_CREDENTIALS_GO
from . import fluent_bit
from .plan import DEFAULT_NAME, Plan, shell
from .planning import is_path, plan_for
from .shippers import SHIPPERS, generate

logger = logging.getLogger(__name__)

# It holds the first day on which the admin and system logs have indices of their own.
_FIRST_DAY_FILE = "own-indices-from"
_PROXY = r"(?im)^\s*(export\s+)?https_proxy\s*="


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    bin_dir = arguments.get("bin_dir")
    directory = _directory_on_another_host(arguments) if bin_dir else _directory(arguments)
    plan = plan_for(arguments, directory, Path(bin_dir or _programs()))
    files = fluent_bit.parsers_file(plan)
    if plan.logs_with_own_index and not bin_dir:
        if os.path.exists(path := plan.directory / _FIRST_DAY_FILE):
            day = _read_day(path)
        else:
            day = _first_day_of_own_indices(plan, lifetime.clock.now())
            files[path] = f"{day}\n"
        plan = plan._replace(own_indices_from=day)
    text = generate(plan)
    left_to_do = () if bin_dir else (*_prepare(plan, files), *_out_of_reach(arguments, plan))
    for caution in (*_cautions(arguments, plan), *left_to_do):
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


def _directory_on_another_host(arguments: Arguments) -> Path:
    """Return the checkpoint directory. Nothing may depend on this machine's folders."""
    for option, value, text, _ in arguments.settings.values():
        is_socket = isinstance(value, Address) and not value.port
        path = value.host if is_socket else text if is_path(option) else None
        if path and not os.path.isabs(path):
            raise UsageError(f"With --bin-dir, give --{option.name} its full path on that host.")
    if arguments.get("trial"):
        return Path("/tmp", f"userevents-trial-{arguments.get('name')}")
    if not (directory := arguments.get("checkpoint_dir")):
        raise UsageError("--bin-dir reads no key and no --env-file, so it needs --checkpoint-dir.")
    return Path(os.path.normpath(directory))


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
    if not (plan.folder or files):
        return
    folder = plan.folder or plan.directory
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
    # A Fluent Bit that runs only our file says at once if it may not write there.
    matters = not plan.is_trial and (plan.is_fragment or plan.shipper != "fluent-bit" or files)
    if is_new and matters and is_root() and plan.directory.stat().st_uid == 0:
        chown = shell(["chown", "-R", "USER", str(plan.directory)])
        yield f"Its new folder belongs to root. If {plan.shipper} runs as another user: {chown}"


def _out_of_reach(arguments: Arguments, plan: Plan) -> Iterator[str]:
    """Yield what this shell has and the shipper, which runs the adapter, may not."""
    if not plan.runs_adapter:
        return
    env_file = arguments.get("env_file")
    has_proxy = any(value for name, value in os.environ.items() if name.upper() == "HTTPS_PROXY")
    if has_proxy and not (env_file and re.search(_PROXY, read_text(env_file, "file of variables"))):
        yield "HTTPS_PROXY is set here. Give it to the shipper too, or put it in an --env-file."
    if is_root() and (plan.is_fragment or plan.shipper == "fluentd"):
        paths = {"--checkpoint-dir": plan.directory, "installation": plan.programs}
        paths |= {"--key-file": arguments.get("key_file"), "--env-file": env_file}
        home = os.path.expanduser("~/")
        hidden = [name for name in paths if os.path.abspath(paths[name] or "/").startswith(home)]
        if hidden:
            who = f"Unless {plan.shipper} runs as root, it cannot enter root's home"
            yield f"{who}, {home}. Choose another place for the {', '.join(hidden)}."


def _cautions(arguments: Arguments, plan: Plan) -> Iterator[str]:
    """Yield what the user must still do, because the generated file cannot."""
    to, env_file = plan.destination, arguments.get("env_file")
    if plan.runs_adapter and not (arguments.get("key_file") or env_file):
        yield "The key is not in the file: give the shipper USEREVENTS_KEY as well."
    if env_file and plan.is_for_another_host:
        yield f"{env_file} is not read here. Repeat its --log, --format, --tag and --interval."
    secrets = [to and to.secret_variable]
    if listener := plan.listener:
        secrets += [listener.shared_key_variable, listener.user and PASSWORD_VARIABLE]
    for variable in filter(None, secrets) if env_file else ():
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
    if to and to.is_index and plan.name != DEFAULT_NAME:
        yield f"The index template, the roles and --heal must name {plan.name}-*, and not rsa-*."
    if to and to.kind == "loki" and plan.runs_adapter and arguments.get("archive"):
        yield "A tailed line cannot be cut for Loki, so the shipper's adapter writes the archive."
    forward = arguments.get("forward")
    if plan.listener and forward.port and plan.listener.address != forward:
        yield f"{forward.host} is a name, so the receiver listens on every address of its host."
