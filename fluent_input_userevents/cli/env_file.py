"""Reads the variables of `--env-file`, in the syntax that systemd and Docker use.

No message here holds a value or a whole line, since either may be a secret. python-dotenv does not
fit: it cuts a value at " #" and expands "\\n", which neither systemd nor Docker does.
"""

import difflib
import os
import re
from collections.abc import Iterator

from ..errors import UsageError
from ..text import read_text
from .commands import COMMANDS
from .options import ENV_FILE, TAKE_BACK

# These have no option, so that they never reach argv.
SECRETS = {
    "USEREVENTS_KEY",
    "USEREVENTS_FORWARD_SHARED_KEY",
    "USEREVENTS_FORWARD_PASSWORD",
    "USEREVENTS_AGAINST_CREDENTIALS",
    "USEREVENTS_DESTINATION_PASSWORD",
    "USEREVENTS_DESTINATION_API_KEY",
}
OPTIONS = {
    *(each.variable for command in COMMANDS for each in command.options if each.reads_variable),
    # Only the adapters have these two.
    TAKE_BACK.variable,
    "USEREVENTS_ONCE",
}

# A name alone is Docker's way to pass on a variable that is set already.
_NOTHING_TO_SET = re.compile(r"[^\S\n]*(?:[#;].*|[A-Z_][A-Z0-9_]*[^\S\n]*)?\n")
_ASSIGNMENT = re.compile(
    r"""
    [^\S\n]* (?:export[^\S\n]+)? (?P<name>[A-Za-z_][A-Za-z0-9_.-]*) [^\S\n]* = [^\S\n]*
    (?: '(?P<single>[^']*)' | "(?P<double>(?:[^"\\]|\\[\s\S])*)" | (?P<bare>[^\s'"].*)? )
    [^\S\n]* \n
    """,
    re.VERBOSE,
)


def read_variables(path: str) -> dict[str, str]:
    """Return the file's variables, except those that the environment already sets."""
    if "=" in path and not os.path.exists(path):
        raise UsageError("--env-file takes the path of a file, and not the variables themselves.")
    variables = dict(_assignments(read_text(path, "file of variables"), path))
    overruled = {name.upper() for name, value in os.environ.items() if value}
    overruled |= {f"{secret}_FILE" for secret in SECRETS & overruled}
    return {name: value for name, value in variables.items() if name.upper() not in overruled}


def _assignments(text: str, path: str) -> Iterator[tuple[str, str]]:
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0") + "\n"
    position, line = 0, 1
    while position < len(text):
        match = _NOTHING_TO_SET.match(text, position) or _ASSIGNMENT.match(text, position)
        if not match or "\0" in match[0]:
            raise UsageError(
                f"{path}, line {line}: this is not NAME=VALUE. Close any quote, give a comment a "
                "line of its own, and put a value of several lines in single quotes."
            )
        if match.re is _ASSIGNMENT:
            if problem := _problem(match["name"], match["bare"] or ""):
                raise UsageError(f"{path}, line {line}: {problem}")
            # systemd passes values on in UTF-8 whatever the locale, so this does too.
            yield match["name"], os.fsdecode(_value(match).encode())
        position, line = match.end(), line + match[0].count("\n")


def _value(match: re.Match[str]) -> str:
    if match["double"]:
        return re.sub(r'\\(?:\n|(["\\`$]))', r"\1", match["double"])
    return match["single"] or (match["bare"] or "").rstrip()


def _problem(name: str, unquoted: str) -> str | None:
    if name == ENV_FILE.variable:
        return f"{name} cannot be set here. Put all the variables in one file."
    if name in OPTIONS and re.search(r"(^|\s)#", unquoted):
        return (
            f"systemd and Docker would take the # as part of {name}. "
            "Give a comment a line of its own, or put the value in quotes."
        )
    if name in OPTIONS or name in SECRETS:
        return None
    # Other programs' variables, such as HTTPS_PROXY, are welcome.
    prefix, _, rest = re.sub("[.-]", "_", name.upper()).partition("_")
    if prefix == "USER" and rest.startswith("EVENTS_"):
        prefix, rest = "USEREVENTS", rest.removeprefix("EVENTS_")
    if not difflib.get_close_matches(prefix, ["USEREVENTS"], cutoff=0.8):
        return None
    endings = [known.removeprefix("USEREVENTS_") for known in OPTIONS | SECRETS]
    if close := difflib.get_close_matches(rest, endings, n=1):
        return f"there is no variable {name}. Did you mean USEREVENTS_{close[0]}?"
    return f"there is no variable {name}. `userevents COMMAND --help` lists the options."
