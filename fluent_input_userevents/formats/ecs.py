"""Converts an event to the Elastic Common Schema (ECS)."""

from collections.abc import Collection

from ..rsa.events import Record
from .facts import Facts, Sparse, distinct

VERSION = "9.4.0"

_SIGN_IN_DETAIL = (["authentication"], ["info"])
_USER_CHANGE = (["iam"], ["change", "user"])
_CATEGORIES_AND_TYPES: dict[str, tuple[list[str], list[str]]] = {
    "logon": (["authentication"], ["start"]),
    "logoff": (["authentication"], ["end"]),
    "step": _SIGN_IN_DETAIL,
    "policy": _SIGN_IN_DETAIL,
    "delivery": _SIGN_IN_DETAIL,
    "lockout": _USER_CHANGE,
    "unlock": _USER_CHANGE,
    "enrol": _USER_CHANGE,
    "unenrol": _USER_CHANGE,
    "device": _USER_CHANGE,
    "account": _USER_CHANGE,
    "sync": _USER_CHANGE,
    "administrator": (["iam"], ["admin", "change"]),
    "administrator create": (["iam"], ["creation", "user"]),
    "administrator delete": (["iam"], ["deletion", "user"]),
    "configuration": (["configuration"], ["change"]),
    "configuration create": (["configuration"], ["creation"]),
    "configuration delete": (["configuration"], ["deletion"]),
    "inspection": (["configuration"], ["access"]),
    "unknown": ([], ["info"]),
}


class EventFields(Sparse, kw_only=True):
    kind: str
    id: str | None = None
    code: str | None = None
    action: str | None = None
    category: list[str] | None = None
    type: list[str]
    outcome: str
    reason: str | None = None
    module: str
    dataset: str


class UserFields(Sparse):
    name: str | None = None
    roles: list[str] | None = None
    target: "UserFields | None" = None


class IdAndName(Sparse):
    id: str | None = None
    name: str | None = None


class RelatedFields(Sparse):
    ip: list[str] | None = None
    user: list[str] | None = None


class EcsDocument(Sparse, kw_only=True, rename={"timestamp": "@timestamp"}):
    timestamp: str
    ecs: Record
    message: str | None = None
    tags: list[str]
    event: EventFields
    labels: Record | None = None
    log: Record | None = None
    user: UserFields | None = None
    source: Record | None = None
    server: Record | None = None
    service: IdAndName | None = None
    organization: IdAndName | None = None
    rule: IdAndName | None = None
    device: IdAndName | None = None
    transaction: IdAndName | None = None
    related: RelatedFields | None = None
    rsa: Record


def convert(record: Record, log: str, omitted: Collection[str] = ()) -> EcsDocument:
    facts = Facts(record, log, omitted)
    target = facts.target if facts.target_is_a_user else None
    addresses, users = distinct(facts.source_ip, facts.server_ip), distinct(facts.user, target)
    user = UserFields(
        facts.user, [facts.role] if facts.role else None, UserFields(target) if target else None
    )
    return EcsDocument(
        timestamp=record["timestamp"],
        ecs={"version": VERSION},
        message=facts.message,
        tags=[facts.meaning.kind],
        event=_event(facts, log),
        labels={"authentication_method": facts.method} if facts.method else None,
        log={"level": facts.level} if facts.level else None,
        user=user if users or facts.role else None,
        source={"ip": facts.source_ip} if facts.source_ip else None,
        server={"ip": facts.server_ip} if facts.server_ip else None,
        service=_id_and_name(None, facts.application),
        organization=_id_and_name(facts.tenant_id, facts.tenant_name),
        rule=_id_and_name(facts.policy_id, facts.policy_name),
        device=_id_and_name(facts.device_id, None),
        transaction=_id_and_name(facts.transaction, None),
        related=RelatedFields(addresses or None, users or None) if addresses or users else None,
        rsa=record,
    )


def _event(facts: Facts, log: str) -> EventFields:
    _, outcome, action, _ = facts.meaning
    categories, types = facts.meaning.closest_in(_CATEGORIES_AND_TYPES)
    # A failed user event's description is RSA's own account of why it failed.
    described = facts.message if outcome == "failure" and not facts.is_admin else None
    return EventFields(
        kind="event",
        id=facts.id,
        code=facts.code,
        action=action,
        category=categories or None,
        type=types,
        outcome=outcome,
        reason=facts.reason or described,
        module="rsa",
        dataset=f"rsa.{log}",
    )


def _id_and_name(id_: str | None, name: str | None) -> IdAndName | None:
    return IdAndName(id_, name) if id_ or name else None
