"""Converts an event to the Elastic Common Schema (ECS)."""

from collections.abc import Collection

from ..rsa.events import Record
from .facts import Facts, distinct, present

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


def convert(record: Record, log: str, omitted: Collection[str] = ()) -> Record:
    facts = Facts(record, log, omitted)
    kind, outcome, action, _ = facts.meaning
    categories, types = facts.meaning.closest_in(_CATEGORIES_AND_TYPES)
    target = facts.target if facts.target_is_a_user else None
    # A failed user event's description is RSA's own account of why it failed.
    described = facts.message if outcome == "failure" and not facts.is_admin else None
    event = {
        "kind": "event",
        "id": facts.id,
        "code": facts.code,
        "action": action,
        "category": categories,
        "type": types,
        "outcome": outcome,
        "reason": facts.reason or described,
        "module": "rsa",
        "dataset": f"rsa.{log}",
    }
    user = {
        "name": facts.user,
        "roles": facts.role and [facts.role],
        "target": target and {"name": target},
    }
    related = {
        "ip": distinct(facts.source_ip, facts.server_ip),
        "user": distinct(facts.user, target),
    }
    document = {
        "@timestamp": record["timestamp"],
        "ecs": {"version": VERSION},
        "message": facts.message,
        "tags": [kind],
        "event": present(event),
        "labels": facts.method and {"authentication_method": facts.method},
        "log": facts.level and {"level": facts.level},
        "user": present(user),
        "source": facts.source_ip and {"ip": facts.source_ip},
        "server": facts.server_ip and {"ip": facts.server_ip},
        "service": facts.application and {"name": facts.application},
        "organization": present({"id": facts.tenant_id, "name": facts.tenant_name}),
        "rule": present({"id": facts.policy_id, "name": facts.policy_name}),
        "device": facts.device_id and {"id": facts.device_id},
        "transaction": facts.transaction and {"id": facts.transaction},
        "related": present(related),
        "rsa": record,
    }
    return present(document)
