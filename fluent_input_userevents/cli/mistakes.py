"""Notices common mistakes in options and variables: typos, misplaced secrets and damaged paths.

No message here repeats a value, since it may be a secret.
"""

import logging
import os
import re

from ..text import closest, holds_a_key
from .commands import COMMANDS
from .options import TAKE_BACK, Option

logger = logging.getLogger(__name__)

# These have no option, so that they never reach argv.
SECRET_VARIABLES = {
    "USEREVENTS_KEY",
    "USEREVENTS_FORWARD_SHARED_KEY",
    "USEREVENTS_FORWARD_PASSWORD",
    "USEREVENTS_AGAINST_CREDENTIALS",
    "USEREVENTS_DESTINATION_PASSWORD",
    "USEREVENTS_DESTINATION_API_KEY",
}
_OPTIONS = [option for command in COMMANDS for option in command.options]
OPTION_VARIABLES = {
    *(option.variable for option in _OPTIONS if option.reads_variable),
    # Only the adapters have these two.
    TAKE_BACK.variable,
    "USEREVENTS_ONCE",
}

_INDEX_LOGIN = "USER:PASSWORD in --against-credentials-file, or in USEREVENTS_AGAINST_CREDENTIALS"
_FORWARD_PASSWORD = "it in --forward-password-file, or in USEREVENTS_FORWARD_PASSWORD"
_DESTINATION_PASSWORD = "it in the shipper's environment, as USEREVENTS_DESTINATION_PASSWORD"
# For each option in which people write a password, as curl takes it: where that belongs.
_PASSWORD_OF = {
    "heal": _INDEX_LOGIN,
    "against": _INDEX_LOGIN,
    "forward": _FORWARD_PASSWORD,
    "forward-user": _FORWARD_PASSWORD,
    "destination-url": _DESTINATION_PASSWORD,
    "destination-user": _DESTINATION_PASSWORD,
}
# For a Service named userevents or userevents-NAME, Kubernetes sets such variables in every pod.
_FROM_KUBERNETES = r"_SERVICE_(HOST|PORT)|_PORT=\w+://|_PORT_\d+_"
# What a shell would have removed or replaced, but Docker, cron and systemd pass on.
_DAMAGE = (
    (r"[\r\n]", "holds a line break. Remove it; `echo` and Windows editors add one"),
    ("^[\"']", "has quotes as part of its value, as Docker leaves them. Remove them"),
    (r"(^|\s)[#;]", "has a comment as part of its value. Give the comment a line of its own"),
    (r"\$[A-Za-z_{(]|%\w+%", "holds a variable that nothing has expanded. Write it in full"),
    (r"^\s|\s$", "begins or ends with a space. Remove it"),
)


def looks_like_ours(variable: str) -> bool:
    """Say whether a variable's name begins with USEREVENTS, however that is misspelt."""
    prefix = _split(variable)[0]
    # Looking for a piece of the word first spares most polls the import of difflib.
    has_a_piece = "EREV" in prefix or "VENT" in prefix
    return has_a_piece and bool(closest(prefix, ["USEREVENTS"], cutoff=0.8))


def meant_variable(variable: str, cutoff: float) -> str | None:
    """Return the variable that this one is probably a misspelling of."""
    endings = (known.removeprefix("USEREVENTS_") for known in OPTION_VARIABLES | SECRET_VARIABLES)
    ending = closest(_split(variable)[1], endings, cutoff)
    return ending and f"USEREVENTS_{ending}"


def _split(variable: str) -> tuple[str, str]:
    name = variable.upper().replace("-", "_").replace(".", "_")
    prefix, _, ending = name.replace("USER_EVENTS", "USEREVENTS", 1).partition("_")
    return prefix, ending


def warn_of_misspelt_variables() -> None:
    known = {*OPTION_VARIABLES, *SECRET_VARIABLES, *(option.variable for option in _OPTIONS)}
    for name in sorted(os.environ.keys() - known):
        if not looks_like_ours(name) or re.search(_FROM_KUBERNETES, f"{name}={os.environ[name]}"):
            continue
        if meant := meant_variable(name, cutoff=0.7):
            logger.warning(
                "There is no variable %s, so it is ignored. Did you mean %s?", name, meant
            )


def problem_with(option: Option, text: str, name: str, *, is_argument: bool) -> str | None:
    """Return why the text must be refused, as the rest of a sentence that begins with `name`.

    Damage that is no reason to stop is logged as a warning.
    """
    is_path = option.metavar in ("FILE", "DIR") or (option.metavar == "SOURCE" and "//" not in text)
    exists = is_path and os.path.lexists(os.path.expanduser(text))
    if not exists and (problem := _misplaced_secret(option, text)):
        return problem
    if option.repeats or (is_argument and (exists or not is_path)):
        return None
    if damage := _damage(text if is_path else text.strip()):
        if is_path and not (exists or is_argument):
            return f"{damage}. If that is really its name, create it first."
        # A collector may have been using this name for a long time, and must not stop now.
        logger.warning("%s %s.", name, damage)
    return None


def _damage(text: str) -> str | None:
    return next((said for pattern, said in _DAMAGE if re.search(pattern, text)), None)


def _misplaced_secret(option: Option, text: str) -> str | None:
    variable = option.variable.removesuffix("_FILE")
    names_a_secret_file = option.metavar == "FILE" and variable in SECRET_VARIABLES
    instead = f" The secret itself goes in {variable}." if names_a_secret_file else ""
    if holds_a_key(text):
        if option.metavar == "FILE":
            return f"takes a path, and not the file's content.{instead}"
        return "was given a key. RSA's key goes in --key-file, or in USEREVENTS_KEY."
    if names_a_secret_file and not _looks_like_a_path(text):
        if damage := _damage(text):
            return f"names no file: it {damage}.{instead}"
        return (
            "takes a path, and there is no such file. The value is not shown, since it may be a "
            f"secret.{instead}"
        )
    is_user = option.name.endswith("-user")
    is_address = option.metavar in ("URL", "HOST:PORT", "SOURCE") and not text.startswith("unix:")
    if (is_address and "@" in text.partition(":")[2]) or (is_user and ":" in text):
        place = _PASSWORD_OF.get(option.name)
        remedy = f"Put {place}." if place else "Leave it out."
        return f"must not hold a password, which other users could see. {remedy}"
    return None


def _looks_like_a_path(text: str) -> bool:
    if re.search(r"\.(key|pem|json|jwk|txt|env)$", text) and ":" not in text[2:]:
        return True
    first, slash, _ = text.replace("\\", "/").partition("/")
    if slash and not first:
        return not re.search("[+=]", text)  # A secret in base64 can begin with a slash too.
    return bool(slash) and os.path.isdir(os.path.expanduser(first))
