"""The findings as lines and as JSON. Every sentence comes from the table, or from a finding."""

from typing import Any

from ... import __version__
from .run import LogFindings
from .table import ASSUMPTIONS, Effect, Finding

HEADING = f"userevents {__version__}, check --deep. It shows no value, id, tenant, host or path."
_CLAIMS = {each.name: each.claim for each in ASSUMPTIONS}


def lines(outcome: LogFindings) -> list[str]:
    result = ["", f"{outcome.log} log: {outcome.requests} requests, {outcome.events} events seen"]
    for name, finding in outcome.findings.items():
        result.append(f"{finding.verdict:16}{name:18}{_sentences(name, finding)}")
    if outcome.halted:
        result.append(f"{'stopped':16}{outcome.halted}")
    return result


def summary(outcomes: list[LogFindings]) -> str:
    findings = [finding for each in outcomes for finding in each.findings.values()]
    effects = [each.difference.effect for each in findings if each.difference]
    parts = [f"{sum(each.verdict == 'as assumed' for each in findings)} as assumed"]
    parts += [f"{effects.count(effect)} {effect.value}" for effect in Effect if effect in effects]
    if untold := sum(each.verdict == "could not tell" for each in findings):
        parts.append(f"{untold} untested")
    if stopped := [each.log for each in outcomes if each.halted]:
        parts.append(f"stopped early for {', '.join(stopped)}")
    return f"In all: {', '.join(parts)}."


def as_json(outcomes: list[LogFindings]) -> dict[str, Any]:
    return {
        "version": __version__,
        "differs": [
            {"log": each.log, **_finding(name, finding)}
            for each in outcomes
            for name, finding in each.findings.items()
            if finding.difference
        ],
        "logs": [
            {
                "log": each.log,
                "requests": each.requests,
                "events": each.events,
                "stopped": str(each.halted) if each.halted else None,
                "findings": [_finding(*item) for item in each.findings.items()],
            }
            for each in outcomes
        ],
    }


def is_unsafe(outcomes: list[LogFindings]) -> bool:
    differences = (finding.difference for each in outcomes for finding in each.findings.values())
    return any(each and each.effect is Effect.UNSAFE for each in differences)


def _finding(name: str, finding: Finding) -> dict[str, Any]:
    difference = finding.difference
    return {
        "assumption": name,
        "verdict": finding.verdict,
        "difference": difference.name if difference else None,
        "effect": difference.effect.value if difference else None,
        "text": _sentences(name, finding),
    }


def _sentences(name: str, finding: Finding) -> str:
    if difference := finding.difference:
        seen = f"{difference.seen}. {finding.detail}".strip()
        return f"{seen} This is {difference.effect.value}: {difference.follows}."
    if finding.verdict == "as assumed":
        return f"{_CLAIMS[name]}. {finding.detail}".strip()
    return finding.detail
