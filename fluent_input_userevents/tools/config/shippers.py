"""The shippers that `config` knows, and the routes that each can serve."""

from collections.abc import Callable
from typing import NamedTuple

from ...errors import UsageError
from . import fluent_bit, fluentd, logstash, syslog_ng, tailers, vector
from .plan import Listener, Plan


class Host(NamedTuple):
    """A route that the shipper cannot serve is None."""

    running: Callable[[Plan], str] | None = None
    tailing: Callable[[Plan], str] | None = None
    receiving: Callable[[Plan, Listener], str] | None = None
    keeps_adapter_running: bool = False
    needs_buffer_directory: bool = False  # it does not create one


HOSTS = {
    "fluent-bit": Host(fluent_bit.running, fluent_bit.tailing, fluent_bit.receiving),
    "fluentd": Host(fluentd.running, fluentd.tailing, fluentd.receiving),
    "vector": Host(
        vector.running,
        vector.tailing,
        vector.receiving,
        keeps_adapter_running=True,
        needs_buffer_directory=True,
    ),
    "logstash": Host(logstash.running, keeps_adapter_running=True),
    "syslog-ng": Host(syslog_ng.running, needs_buffer_directory=True),
    "filebeat": Host(tailing=tailers.filebeat),
    "splunk": Host(tailing=tailers.splunk),
}


def render(name: str, plan: Plan) -> str:
    _refuse_unprintable(plan)
    host = HOSTS[name]
    if plan.archive:
        if not host.tailing:
            raise UsageError(f"There is no configuration for {name} that tails an archive.")
        return host.tailing(plan)
    if not host.running:
        raise UsageError(f"{name} can only tail an archive. Give --archive DIR.")
    if plan.listener:
        if not host.receiving:
            raise UsageError(f"{name} has no Forward input that acknowledges. Leave out --forward.")
        return host.receiving(plan, plan.listener)
    return host.running(plan)


def _refuse_unprintable(plan: Plan) -> None:
    paths = plan.programs, plan.directory, plan.log_file, plan.archive
    for value in (*plan.arguments, *paths, *(plan.listener or ()), *(plan.destination or ())):
        if not str(value).isprintable():
            raise UsageError(
                f"{str(value)!r} has a character that no configuration can hold. Rename it."
            )
