"""`userevents export`"""

from ...auth.credentials import Access
from ...clock import Lifetime
from ...outputs.route import Route
from ...pipeline.export import export_logs
from ...rsa.session import Session
from ..arguments import Arguments
from ..progress import watched_output


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    logs, since, until = map(arguments.get, ("log", "since", "until"))
    output = watched_output(arguments.read(Route), lifetime, until.at(lifetime.clock.now()))
    session = Session(arguments.read(Access), lifetime)
    return output.finish(export_logs(session, logs, since, until, output))
