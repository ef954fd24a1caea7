"""The shippers that `config` knows, and the routes that each can serve.

A route is how events reach the shipper: it runs our adapter (exec), it listens for the collector
(Forward), or it tails the archive.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...errors import UsageError
from . import fluent_bit, fluentd, logstash, otelcol, syslog_ng, tailers, vector
from .plan import Listener, Plan


class Generator(NamedTuple):
    """One shipper's function for each route. A route that it cannot serve is None."""

    for_exec: Callable[[Plan], str] | None = None
    for_archive: Callable[[Plan], str] | None = None
    for_forward: Callable[[Plan, Listener], str] | None = None


SHIPPERS = {
    "fluent-bit": Generator(fluent_bit.for_exec, fluent_bit.for_archive, fluent_bit.for_forward),
    "fluentd": Generator(fluentd.for_exec, fluentd.for_archive, fluentd.for_forward),
    "vector": Generator(vector.for_exec, vector.for_archive, vector.for_forward),
    "otelcol": Generator(for_forward=otelcol.for_forward),
    "logstash": Generator(logstash.for_exec),
    "syslog-ng": Generator(syslog_ng.for_exec),
    "filebeat": Generator(for_archive=tailers.filebeat),
    "splunk": Generator(for_archive=tailers.splunk),
}


def generate(plan: Plan) -> str:
    """Return the shipper's configuration for the plan's route."""
    _refuse_unprintable(plan)
    name, shipper = plan.shipper, SHIPPERS[plan.shipper]
    if plan.is_classic and name != "fluent-bit":
        raise UsageError(f"--classic is a syntax of Fluent Bit. Leave it out for {name}.")
    if plan.label and (name != "fluentd" or plan.destination or not plan.is_fragment):
        raise UsageError("--fluentd-label needs `config fluentd --include` and no --destination.")
    if plan.arrival_time and plan.destination and plan.destination.is_index:
        raise UsageError("An index needs the events' own times. Leave out --arrival-time.")
    if plan.is_trial and not (shipper.for_exec or shipper.for_forward):
        raise UsageError(f"There is no --trial for {name}. The archive's files show the events.")
    if plan.listener and shipper.for_forward:
        return shipper.for_forward(plan, plan.listener)
    if plan.archive and shipper.for_archive:
        return shipper.for_archive(plan)
    if plan.runs_adapter and shipper.for_exec:
        return shipper.for_exec(plan)
    if shipper.for_exec:
        raise UsageError(f"{name} has no Forward input that acknowledges. Leave out --forward.")
    if shipper.for_forward:
        raise UsageError(f"{name} can only receive events. Give --forward 127.0.0.1:24224.")
    raise UsageError(
        f"{name} can only tail an archive. Give --archive DIR, and no --forward or --heal."
    )


def _refuse_unprintable(plan: Plan) -> None:
    paths = plan.programs, plan.directory, plan.log_file, plan.archive
    records = *(plan.listener or plan.adapter_listener or ()), *(plan.destination or ())
    for value in (*plan.arguments, *plan.collector, *paths, *records):
        if not str(value).isprintable():
            raise UsageError(
                f"{str(value)!r} has a character that no configuration can hold. Rename it."
            )
