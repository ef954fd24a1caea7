"""The comment at the top of each generated file, which tells the user what to do with it."""

from ...rsa.logs import LOGS
from ...times import DAY
from .plan import Plan, shell

_TRIAL = """\
This is a trial. It shows events on the screen, and uses up none of the real run's, because it
keeps its position in a throwaway folder. Delete that afterwards:
  {directory}
"""
_USES_UP_EVENTS = """\
THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
so an output that you add later does not get it. To look first, generate it with --trial.
"""


def header(plan: Plan, needs: str, how_to_include: str) -> str:
    """Return the comment. `needs` names the oldest version of the shipper that is safe."""
    paragraphs = [needs]
    if plan.is_fragment:
        paragraphs.append(how_to_include)
    elif plan.is_trial:
        paragraphs.append(_TRIAL.format(directory=plan.directory))
    elif not plan.destination:
        paragraphs.append(_USES_UP_EVENTS + _how_to_get_events_back(plan))
    if plan.collector:
        paragraphs.append(f"Run the collector beside it:\n  {shell(plan.collector)}")
    return comment("\n\n".join(paragraph.rstrip() for paragraph in paragraphs if paragraph))


def comment(text: str) -> str:
    return "".join(f"# {line}".rstrip() + "\n" for line in text.splitlines())


def _how_to_get_events_back(plan: Plan) -> str:
    if plan.archive:
        where = "its registry" if plan.shipper == "filebeat" else plan.buffer
        return f"To read the archive again, stop the shipper and delete the offsets in {where}"
    days = max(LOGS[log].retention for log in plan.logs) // DAY
    rewind = ["userevents", "rewind", "--to", f"{days}d"]
    if not plan.collector:
        rewind += ["--checkpoint-dir", str(plan.directory)]
    whose = ", with the collector's --checkpoint-dir or --env-file" if plan.collector else ""
    return f"To get them back while RSA still has them, run this{whose}:\n  {shell(rewind)}"
