"""`userevents config`"""

import logging
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from ...audit.index_address import CREDENTIALS_VARIABLE, WHERE_CREDENTIALS_GO
from ...auth.credentials import Access
from ...checkpoint.files import make_directory
from ...checkpoint.storage import Storage
from ...checkpoint.tenant import Tenant
from ...clock import Lifetime
from ...errors import Error, UsageError
from ...healing import refuse_with_archive
from ...outputs.route import Route
from ...shippers.hosts import HOSTS, render
from ...shippers.plan import Plan
from ..arguments import Arguments
from ..process import show
from .config_plan import plan_for

logger = logging.getLogger(__name__)


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    name, route = arguments.get("host"), arguments.read(Route)
    route.refuse_contradictions()
    refuse_with_archive(arguments.get("heal"), route.archive)
    is_receiver = not route.is_stdout()
    if arguments.get("metrics") and not is_receiver and not HOSTS[name].keeps_adapter_running:
        raise UsageError(
            f"{name} runs one poll at a time, which cannot serve --metrics. "
            "Use `userevents status --prometheus`, or --forward."
        )
    directory = _directory(arguments.read(Access), arguments.read(Storage), is_receiver)
    plan = plan_for(arguments, directory, _programs())
    text = render(name, plan)
    for caution in _cautions(arguments, plan):
        logger.warning("%s", caution)
    if HOSTS[name].needs_buffer_directory:
        try:
            make_directory(plan.buffer(name))
        except Error:
            logger.warning("Create %s before you start it.", plan.buffer(name))
    show(text.rstrip("\n"))
    return 0


def _cautions(arguments: Arguments, plan: Plan) -> Iterator[str]:
    """What the printed file cannot see to by itself."""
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
    return Path(os.path.abspath(storage.directory(tenant)))


def _programs() -> Path:
    """The directory that this package's commands were installed in."""
    beside = Path(sys.argv[0]).resolve().parent
    installed = any(beside.glob("fluent-input-userevents*"))
    return beside if installed else Path(sysconfig.get_path("scripts"))
