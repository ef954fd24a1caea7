"""Converts an event to the Open Cybersecurity Schema Framework (OCSF)."""

from collections.abc import Collection
from functools import lru_cache

from ..rsa.events import Record
from .facts import Facts, Sparse, distinct, epoch_ms_of

VERSION = "1.6.0"

_BASE_EVENT, _ACCOUNT_CHANGE, _AUTHENTICATION, _ENTITY_MANAGEMENT = 0, 3001, 3002, 3004
_CLASS_NAMES = {
    _BASE_EVENT: "Base Event",
    _ACCOUNT_CHANGE: "Account Change",
    _AUTHENTICATION: "Authentication",
    _ENTITY_MANAGEMENT: "Entity Management",
}
_OTHER = 99

# These give the class, the activity's id and its name, for `Meaning.closest_in`.
_ACTIVITIES = {
    "logon": (_AUTHENTICATION, 1, "Logon"),
    "policy": (_AUTHENTICATION, 1, "Logon"),
    "logoff": (_AUTHENTICATION, 2, "Logoff"),
    "step": (_AUTHENTICATION, _OTHER, None),
    "delivery": (_AUTHENTICATION, _OTHER, None),
    "lockout": (_ACCOUNT_CHANGE, 9, "Lock"),
    "unlock": (_ACCOUNT_CHANGE, 12, "Unlock"),
    "enrol": (_ACCOUNT_CHANGE, 10, "MFA Factor Enable"),
    "unenrol": (_ACCOUNT_CHANGE, 11, "MFA Factor Disable"),
    "device": (_ACCOUNT_CHANGE, _OTHER, None),
    "account": (_ACCOUNT_CHANGE, _OTHER, None),
    "sync": (_ACCOUNT_CHANGE, _OTHER, None),
    "administrator": (_ACCOUNT_CHANGE, _OTHER, None),
    "administrator create": (_ACCOUNT_CHANGE, 1, "Create"),
    "administrator delete": (_ACCOUNT_CHANGE, 6, "Delete"),
    "configuration": (_ENTITY_MANAGEMENT, _OTHER, None),
    "configuration create": (_ENTITY_MANAGEMENT, 1, "Create"),
    "configuration update": (_ENTITY_MANAGEMENT, 3, "Update"),
    "configuration delete": (_ENTITY_MANAGEMENT, 4, "Delete"),
    "inspection": (_ENTITY_MANAGEMENT, 2, "Read"),
    "unknown": (_BASE_EVENT, 0, "Unknown"),
    "user-enabled": (_ACCOUNT_CHANGE, 2, "Enable"),
    "user-disabled": (_ACCOUNT_CHANGE, 5, "Disable"),
    "user-disabled-not-in-directory": (_ACCOUNT_CHANGE, 5, "Disable"),
    "admin-password-changed": (_ACCOUNT_CHANGE, 3, "Password Change"),
    "admin-password-reset": (_ACCOUNT_CHANGE, 4, "Password Reset"),
    "administrator-unlocked": (_ACCOUNT_CHANGE, 12, "Unlock"),
}
# RSA does not list its names for methods, so the first of these words in the name decides.
_FACTORS = {
    "sms": (1, "SMS"),
    "voice": (3, "Phone Call"),
    "biometric": (4, "Biometric"),
    "approve": (5, "Push Notification"),
    "fido": (10, "WebAuthn"),
    "otp": (7, "OTP"),
    "tokencode": (7, "OTP"),
    "password": (11, "Password"),
}
_STATUS_IDS = {"unknown": 0, "success": 1, "failure": 2}


class Metadata(Sparse, kw_only=True):
    version: str
    profiles: list[str]
    product: Record
    uid: str | None = None
    event_code: str | None = None
    labels: list[str]
    log_name: str
    log_level: str | None = None
    correlation_uid: str | None = None
    tenant_uid: str | None = None


class OcsfDocument(Sparse, kw_only=True):
    time: int | None = None
    time_dt: str
    category_uid: int
    class_uid: int
    class_name: str
    activity_id: int
    activity_name: str | None = None
    type_uid: int
    severity_id: int
    status_id: int
    status: str
    status_code: str | None = None
    status_detail: str | None = None
    message: str | None = None
    metadata: Metadata
    user: Record | None = None
    entity: Record | None = None
    actor: Record | None = None
    service: Record | None = None
    dst_endpoint: Record | None = None
    src_endpoint: Record | None = None
    auth_factors: list[Record] | None = None
    observables: list[Record] | None = None
    unmapped: Record


def convert(record: Record, log: str, omitted: Collection[str] = ()) -> OcsfDocument:
    facts = Facts(record, log, omitted)
    kind, outcome, action, _ = facts.meaning
    class_uid, activity_id, activity = facts.meaning.closest_in(_ACTIVITIES)
    document = OcsfDocument(
        time=epoch_ms_of(record),
        time_dt=record["timestamp"],
        category_uid=class_uid // 1000,
        class_uid=class_uid,
        class_name=_CLASS_NAMES[class_uid],
        activity_id=activity_id,
        activity_name=activity or action,
        type_uid=class_uid * 100 + activity_id,
        severity_id=2 if facts.is_notable else 1,
        status_id=_STATUS_IDS[outcome],
        status=outcome.capitalize(),
        status_code=action,
        status_detail=facts.reason or action,
        message=facts.message,
        metadata=Metadata(
            version=VERSION,
            profiles=["datetime"],
            product={"name": "RSA ID Plus", "vendor_name": "RSA"},
            uid=facts.id,
            event_code=facts.code,
            labels=[kind],
            log_name=log,
            log_level=facts.level,
            correlation_uid=facts.transaction,
            tenant_uid=facts.tenant_id,
        ),
        observables=_observables(facts) or None,
        unmapped=record,
    )
    if class_uid != _BASE_EVENT:
        _add_parties(document, facts)
    return document


def _add_parties(document: OcsfDocument, facts: Facts) -> None:
    """Set the fields for the users and addresses involved, which differ from class to class."""
    document.src_endpoint = {"ip": facts.source_ip} if facts.source_ip else None
    if document.class_uid == _AUTHENTICATION:
        document.user = _named(facts.user)
        document.service = {"name": facts.application or "RSA ID Plus"}
        document.dst_endpoint = {"ip": facts.server_ip} if facts.server_ip else None
        document.auth_factors = [_factor(facts.method)] if facts.method else None
        return
    document.actor = {"user": {"name": facts.user}} if facts.user else None
    if document.class_uid == _ENTITY_MANAGEMENT:
        document.entity = _named(facts.target)
    elif facts.meaning.kind == "administrator" or facts.target not in (None, facts.user):
        document.user = _named(facts.target)
    else:  # The change is to the user's own account.
        document.user, document.actor = _named(facts.user), None


def _observables(facts: Facts) -> list[Record]:
    """List the users and the address, in the one field that every class has for them."""
    users = distinct(facts.user, facts.target if facts.target_is_a_user else None)
    found = [{"type_id": 4, "type": "User Name", "value": name} for name in users]
    if facts.source_ip:
        found.append({"type_id": 2, "type": "IP Address", "value": facts.source_ip})
    return found


@lru_cache(maxsize=64)
def _factor(method: str) -> Record:
    found = (factor for word, factor in _FACTORS.items() if word in method.lower())
    type_id, name = next(found, (_OTHER, method))
    return {"factor_type_id": type_id, "factor_type": name, "provider": method}


def _named(name: str | None) -> Record:
    return {"name": name or "unknown"}  # The schema requires a name.
