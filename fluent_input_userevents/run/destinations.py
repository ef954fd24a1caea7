"""A checkpoint remembers where its events go, so that a run by hand cannot swallow them."""

import logging
import shlex

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.state import Target
from ..errors import UsageError
from ..rsa.logs import Log

logger = logging.getLogger(__name__)

_NAMES = {
    "archive": "the archive",
    "receiver": "the Forward receiver",
    "shipper": "a shipper",
    "stdout": "standard output",
    "terminal": "a terminal",
}


def follow_route(checkpoint: Checkpoint, log: Log, target: Target) -> None:
    route = checkpoint.state.route
    if route.feeds and target.kind == "terminal":
        raise UsageError(
            f"The checkpoint {checkpoint.path} feeds {_describe(route.feeds)}. Events shown on "
            "this terminal would count as delivered, and never get there. To look at events, run "
            f"`userevents export`. To deliver them, {_remedy(route.feeds)}"
        )
    if route.latest and not _is_same(route.latest, target):
        logger.warning(
            "%s log: events now go to %s, and last went to %s. Neither gets what the other got. "
            "If that is a mistake, `userevents rewind --to TIME` has events sent again.",
            log.name,
            _describe(target),
            _describe(route.latest),
        )
    route.latest = target
    if target.kind in ("archive", "receiver", "shipper"):
        route.feeds = target
    checkpoint.save()


def _is_same(known: Target, target: Target) -> bool:
    return known.kind == target.kind and known.place in ("", target.place)


def _describe(target: Target) -> str:
    return f"{_NAMES[target.kind]} {target.place}".strip()


def _remedy(target: Target) -> str:
    resend = "`userevents verify --resend` has the collector send any that are missing."
    if target.kind == "archive":
        return f"add --archive {shlex.quote(target.place or 'DIR')}. {resend}"
    if target.kind == "receiver":
        return f"add --forward {shlex.quote(target.place)}. {resend}"
    return f"start the shipper. {resend}"
