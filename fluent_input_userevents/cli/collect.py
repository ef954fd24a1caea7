"""`userevents collect`. The adapters run it too, with an output of their own."""

from ..auth.credentials import Access
from ..checkpoint.storage import Storage
from ..clock import Lifetime
from ..errors import UsageError
from ..outputs import Output
from ..outputs.route import Route
from ..rsa.session import Session
from ..run.collect import Schedule, collect
from .arguments import Arguments
from .progress_bar import watched_output


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    output = watched_output(arguments.read(Route), lifetime)
    return output.finish(run_into(output, arguments, lifetime, follow=arguments.get("follow")))


def run_into(output: Output, arguments: Arguments, lifetime: Lifetime, *, follow: bool) -> int:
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
        from ..tools.heal.healer import HealOptions

        heal = arguments.read(HealOptions)
    schedule = schedule._replace(follow=follow)
    return collect(session, arguments.read(Storage), schedule, output, heal)
