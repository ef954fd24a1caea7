"""Whole configurations for the shippers. Their defaults lose events, so these are product."""

from importlib import import_module

from ..errors import UsageError
from .plan import Plan


def render(host: str, plan: Plan) -> str:
    paths = plan.programs, plan.log_file, plan.archive
    for text in map(
        str, (*plan.arguments, *paths, *(plan.listener or ()), *(plan.destination or ()))
    ):
        if not text.isprintable():
            raise UsageError(f"{text!r} has a character that no configuration can hold. Rename it.")
    module = import_module(f".{host.replace('-', '_')}", __name__)
    if plan.archive:
        if not hasattr(module, "tailing"):
            raise UsageError(f"There is no configuration for {host} that tails an archive.")
        return str(module.tailing(plan))
    if not hasattr(module, "running"):
        raise UsageError(f"{host} can only tail an archive. Give --archive DIR.")
    if plan.listener is None:
        return str(module.running(plan))
    if not hasattr(module, "receiving"):
        raise UsageError(f"{host} has no Forward input that acknowledges. Leave out --forward.")
    return str(module.receiving(plan, plan.listener))
