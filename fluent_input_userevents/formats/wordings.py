"""Facts that RSA gives only inside a message. Only wordings seen in RSA's own samples are read."""

import re

_TARGETS = {
    "80003": re.compile(r"System locked admin (\S+) account"),
    "82007": re.compile(r"Admin \S+ unlocked admin user (\S+)"),
}
_REASONS = {"80002": re.compile(r"Admin \S+ sign-in failed\. Reason: (.+)")}


def target_in(code: str | None, message: str | None) -> str | None:
    return _find(_TARGETS, code, message)


def reason_in(code: str | None, message: str | None) -> str | None:
    return _find(_REASONS, code, message)


def _find(
    wordings: dict[str, re.Pattern[str]], code: str | None, message: str | None
) -> str | None:
    wording = wordings.get(code or "")
    match = wording.fullmatch(message.strip()) if wording and message else None
    return match[1] if match else None
