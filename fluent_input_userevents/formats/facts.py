"""What ECS and OCSF both want from an event, whichever log it is from, in types they accept."""

import ipaddress
from functools import lru_cache
from typing import Any

from . import Record
from .codes import meaning_of

LONGEST_COPY = 8192  # characters; the whole value stays among RSA's own members


class Facts:
    def __init__(self, record: Record, log: str) -> None:
        def text(*names: str) -> str | None:
            for name in names:
                value = record.get(name)
                if type(value) in (str, int) and value != "":
                    return str(value)[:LONGEST_COPY]
            return None

        self.id = text("eventId")
        self.code = text("eventCode", "activityCode")
        self.meaning = meaning_of(log, self.code, text("result"))
        self.message = text("eventDescription", "message")
        self.level = text("eventLevel")
        self.user = text("userId", "adminUserName")
        self.role = text("adminUserRole")
        self.target = text("targetObject1Name")
        self.source_ip = _ip(text("sourceIPAddress"))
        self.server_ip = _ip(text("serverIPAddress"))
        self.application = text("application")
        self.tenant_id = text("tenantId", "customerId")
        self.tenant_name = text("customerName")
        self.policy_id = text("policyId")
        self.policy_name = text("policyName")
        self.device_id = text("deviceId")
        self.transaction = text("transactionId")


def present(members: dict[str, Any]) -> dict[str, Any]:
    """Without the members that have nothing to say, at any depth."""
    values = {k: present(v) if isinstance(v, dict) else v for k, v in members.items()}
    return {name: value for name, value in values.items() if value or value == 0}


@lru_cache(maxsize=1024)
def _ip(text: str | None) -> str | None:
    """An index rejects a whole document for one bad address, and takes no zone either."""
    try:
        return str(ipaddress.ip_address(text.strip())) if text and "%" not in text else None
    except ValueError:
        return None
