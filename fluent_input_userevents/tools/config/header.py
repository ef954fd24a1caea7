"""The comment at the top of each generated file, which tells the user what to do with it."""

from ...rsa.logs import LOGS
from ...times import DAY
from .plan import Plan, shell

_TRIAL = """\
This is a trial. It shows events on the screen, and uses up none of the real run's, because it
starts afresh each time. Delete its folder afterwards:
  {directory}
"""
_USES_UP_EVENTS = """\
THIS FILE USES UP EVENTS. Its only output is the screen, and what it shows counts as delivered,
so an output that you add later does not get it. To look first, generate it with --trial.
"""
_OLD_EVENTS = "For Loki or CloudWatch Logs, which drop old events, generate it with --arrival-time."
_OUR_FOLDER = "The shipper needs our folder to start. On another host, create it for its USER:\n  "


def header(plan: Plan, needs: str, how_to_include: str) -> str:
    """Return the comment. `needs` names the oldest version of the shipper that is safe."""
    paragraphs, to = [needs], plan.destination
    if plan.is_fragment:
        paragraphs.append(how_to_include)
    elif plan.is_trial:
        paragraphs.append(_TRIAL.format(directory=plan.directory))
    elif not to:
        paragraphs.append(_USES_UP_EVENTS + how_to_get_events_back(plan))
    feeds_users_outputs = not (plan.is_trial or (to and (to.is_index or not plan.is_fragment)))
    if feeds_users_outputs and not plan.arrival_time:
        paragraphs.append(_OLD_EVENTS)
    has_socket = plan.shipper == "fluent-bit" and plan.is_fragment
    if plan.folder and (plan.is_for_another_host or has_socket):
        # Each folder is named, since `install` leaves the parents that it makes to root.
        folders = dict.fromkeys(map(str, (plan.directory, plan.folder)))
        paragraphs.append(_OUR_FOLDER + shell(["install", "-dm700", "-o", "USER", *folders]))
    if plan.collector:
        paragraphs.append(f"Run the collector beside it:\n  {shell(plan.collector)}")
    return comment("\n\n".join(paragraph.rstrip() for paragraph in paragraphs if paragraph))


def comment(text: str) -> str:
    return "".join(f"# {line}".rstrip() + "\n" for line in text.splitlines())


def how_to_get_events_back(plan: Plan) -> str:
    if plan.archive:
        where = "its registry" if plan.shipper == "filebeat" else plan.buffer
        return f"To read the archive again, stop the shipper and delete the offsets in {where}"
    days = max(LOGS[log].retention for log in plan.logs) // DAY
    rewind = ["userevents", "rewind", "--to", f"{days}d"]
    if not plan.collector:
        rewind += ["--checkpoint-dir", str(plan.directory)]
    whose = ", with the collector's --checkpoint-dir or --env-file" if plan.collector else ""
    return f"To get them back while RSA still has them, run this{whose}:\n  {shell(rewind)}"
