"""Reads the variables of `--env-file`, in the syntax that systemd and Docker use.

No message here holds a value or a whole line, since either may be a secret. python-dotenv does not
fit: it cuts a value at " #" and expands "\\n", which neither systemd nor Docker does.
"""

import os
import re
from collections.abc import Callable, Iterator

from ..errors import UsageError
from ..text import read_text
from .mistakes import OPTION_VARIABLES, SECRET_VARIABLES, looks_like_ours, meant_variable
from .options import ENV_FILE

# As in systemd, a backslash at the end of a line continues the value. But a Windows path can end
# in one too, so the next line is not joined if it is blank, a comment or another variable.
_CONTINUATION = r"\\\n (?! [^\S\n]* (?: [#;\n] | \Z | (?:export\s+)? [A-Za-z]+_\w+ \s*= ) )"
# A name alone is Docker's way to pass on a variable that is set already.
_NOTHING_TO_SET = re.compile(r"[^\S\n]*(?:[#;].*|[A-Z_][A-Z0-9_]*[^\S\n]*)?\n")
_ASSIGNMENT = re.compile(
    rf"""
    [^\S\n]* (?:export[^\S\n]+)? (?P<name>[A-Za-z_][A-Za-z0-9_.-]*) [^\S\n]* = [^\S\n]*
    (?: '(?P<single>[^']*)'
      | "(?P<double>(?:[^"\\]|\\[\s\S])*)"
      | (?P<bare> (?![\s'"]) (?: {_CONTINUATION} | . )+ )?
    )
    [^\S\n]* \n
    """,
    re.VERBOSE,
)


def read_variables(path: str, warn: Callable[[str], None]) -> dict[str, str]:
    """Return the file's variables, except those that the environment already sets."""
    if "=" in path and not os.path.exists(path):
        raise UsageError("--env-file takes the path of a file, and not the variables themselves.")
    variables: dict[str, str] = {}
    lines: dict[str, int] = {}
    for line, name, value in _assignments(read_text(path, "file of variables"), path):
        # An empty value is the documented way to turn off an earlier one.
        if value and variables.get(name) not in (None, "", value):
            warn(
                f"--env-file sets {name} on line {lines[name]} and on line {line}. As in systemd, "
                "only the last counts. Keep one line, with commas between the items of a list."
            )
        variables[name], lines[name] = value, line
    overruled = {name.upper() for name, value in os.environ.items() if value}
    overruled |= {f"{secret}_FILE" for secret in SECRET_VARIABLES & overruled}
    return {name: value for name, value in variables.items() if name.upper() not in overruled}


def _assignments(text: str, path: str) -> Iterator[tuple[int, str, str]]:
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
            yield line, match["name"], os.fsdecode(_value(match).encode())
        position, line = match.end(), line + match[0].count("\n")


def _value(match: re.Match[str]) -> str:
    if match["double"]:
        return re.sub(r'\\(?:\n|(["\\`$]))', r"\1", match["double"])
    return match["single"] or (match["bare"] or "").replace("\\\n", "").strip()


def _problem(name: str, unquoted: str) -> str | None:
    if name == ENV_FILE.variable:
        return f"{name} cannot be set here. Put all the variables in one file."
    if name in OPTION_VARIABLES and (comment := re.search(r"(?:^|\s)([#;])", unquoted)):
        return (
            f"systemd and Docker would take the {comment[1]} as part of {name}. "
            "Give a comment a line of its own, or put the value in quotes."
        )
    # Other programs' variables, such as HTTPS_PROXY, are welcome.
    if name in OPTION_VARIABLES | SECRET_VARIABLES or not looks_like_ours(name):
        return None
    if meant := meant_variable(name, cutoff=0.6):
        return f"there is no variable {name}. Did you mean {meant}?"
    return f"there is no variable {name}. `userevents COMMAND --help` lists the options."
