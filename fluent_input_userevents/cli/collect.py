"""`userevents collect`. The adapters run it too, with outputs of their own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..auth.credentials import Access
from ..checkpoint.state import Target
from ..checkpoint.storage import Storage
from ..clock import Lifetime
from ..errors import UsageError
from ..outputs import Output
from ..outputs.route import Route, open_output
from ..rsa.session import Session
from ..run.collect import Schedule, collect
from .arguments import Arguments
from .progress_bar import watched_output


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    first, *others = arguments.read(Route).each()
    watched = watched_output(first, lifetime)
    outputs = [watched, *(open_output(route, lifetime) for route in others)]
    return watched.finish(run_into(outputs, arguments, lifetime, follow=arguments.get("follow")))


def run_into(
    outputs: Sequence[Output], arguments: Arguments, lifetime: Lifetime, *, follow: bool
) -> int:
    if "follow" not in arguments.settings and outputs[0].target.kind == "receiver":
        # An adapter's receiver is the shipper that started it.
        outputs[0].target = Target("shipper", outputs[0].target.place)
    session, schedule = Session(arguments.read(Access), lifetime), arguments.read(Schedule)
    if schedule.metrics and not follow:
        if arguments.typed("metrics"):
            raise UsageError(
                "--metrics needs a collector that keeps running, as with --follow. "
                "For single polls, use: userevents status --prometheus"
            )
        schedule = schedule._replace(metrics=None)
    heal = None
    if arguments.get("heal"):
        from ..tools.heal.connection import HealOptions

        heal = arguments.read(HealOptions)
    with _storage(arguments) as storage:
        return collect(
            session,
            storage,
            schedule._replace(follow=follow),
            *outputs,
            heal=heal,
            has_since=arguments.settings["since"].origin != "default",
            # Only `collect` has --follow. A shipper repeats --since, and reads no answer.
            explains_since=arguments.typed("since") and "follow" in arguments.settings,
        )


@contextmanager
def _storage(arguments: Arguments) -> Iterator[Storage]:
    """Yield where the checkpoints are. A trial's are new each time, and are then thrown away."""
    storage = arguments.read(Storage)
    if not arguments.get("trial"):
        yield storage
        return
    if arguments.get("archive") or arguments.get("heal"):
        raise UsageError("A --trial keeps nothing. Leave out --archive and --heal.")
    from tempfile import TemporaryDirectory

    with TemporaryDirectory(prefix="userevents-trial-") as directory:
        yield storage._replace(checkpoint_dir=directory)
