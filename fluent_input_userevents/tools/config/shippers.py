"""The shippers that `config` knows, and the routes that each can serve.

A route is how events reach the shipper: it runs our adapter (exec), it listens for the collector
(Forward), or it tails the archive.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...errors import UsageError
from . import fluent_bit, fluentd, logstash, syslog_ng, tailers, vector
from .plan import Listener, Plan


class Generator(NamedTuple):
    """One shipper's function for each route. A route that it cannot serve is None."""

    for_exec: Callable[[Plan], str] | None = None
    for_archive: Callable[[Plan], str] | None = None
    for_forward: Callable[[Plan, Listener], str] | None = None
    keeps_adapter_running: bool = False
    needs_buffer_directory: bool = False  # The shipper does not create it.


SHIPPERS = {
    "fluent-bit": Generator(fluent_bit.for_exec, fluent_bit.for_archive, fluent_bit.for_forward),
    "fluentd": Generator(fluentd.for_exec, fluentd.for_archive, fluentd.for_forward),
    "vector": Generator(
        vector.for_exec,
        vector.for_archive,
        vector.for_forward,
        keeps_adapter_running=True,
        needs_buffer_directory=True,
    ),
    "logstash": Generator(logstash.for_exec, keeps_adapter_running=True),
    "syslog-ng": Generator(syslog_ng.for_exec, needs_buffer_directory=True),
    "filebeat": Generator(for_archive=tailers.filebeat),
    "splunk": Generator(for_archive=tailers.splunk),
}


def generate(name: str, plan: Plan) -> str:
    """Return the named shipper's configuration for the plan's route."""
    _refuse_unprintable(plan)
    shipper = SHIPPERS[name]
    if plan.archive:
        if not shipper.for_archive:
            raise UsageError(f"There is no configuration for {name} that tails an archive.")
        return shipper.for_archive(plan)
    if not shipper.for_exec:
        raise UsageError(f"{name} can only tail an archive. Give --archive DIR.")
    if plan.listener:
        if not shipper.for_forward:
            raise UsageError(f"{name} has no Forward input that acknowledges. Leave out --forward.")
        return shipper.for_forward(plan, plan.listener)
    return shipper.for_exec(plan)


def _refuse_unprintable(plan: Plan) -> None:
    paths = plan.programs, plan.directory, plan.log_file, plan.archive
    for value in (*plan.arguments, *paths, *(plan.listener or ()), *(plan.destination or ())):
        if not str(value).isprintable():
            raise UsageError(
                f"{str(value)!r} has a character that no configuration can hold. Rename it."
            )
