"""Write the add-on's lookup from the table of codes: python generate.py

It reads the collector's own table of codes, so the collector must be installed.
"""

import csv
import io
from importlib import resources
from pathlib import Path

HERE = Path(__file__).resolve().parent
LOOKUP = HERE / "TA-rsa-idplus/lookups/rsa_idplus_codes.csv"
CODES = resources.files("fluent_input_userevents.formats").joinpath("codes.csv")
ROWS = list(csv.DictReader(CODES.read_text().splitlines()))

# For each kind that is in the Change model's accounts: the CIM's action, and what it touches.
ACCOUNT_CHANGES = {
    "logoff": ("logoff", "session"),
    "lockout": ("lockout", "lock"),
    "unlock": ("unlocked", "lock"),
    "enrol": ("modified", "authenticator"),
    "unenrol": ("modified", "authenticator"),
    "device": ("modified", "authenticator"),
    "account": ("modified", "account"),
    "sync": ("modified", "directory"),
    "administrator": ("modified", "administrator"),
}
CHANGES = {"create": "created", "delete": "deleted"}
COLUMNS = (
    *("rsa_model", "rsa_kind", "vendor_action", "action", "status"),
    *("command", "change_type", "object_category", "object_attrs", "object", "object_id"),
)


def in_the_cim(row):
    """Return the CIM fields that follow from the code alone."""
    kind, action = row["kind"], row["action"]
    if kind in ("logon", "policy"):
        return {"rsa_model": "authentication", "action": row["outcome"]}
    change = {"command": action}
    if row["outcome"] in ("success", "failure"):
        change["status"] = row["outcome"]
    if kind in ACCOUNT_CHANGES:
        verb, touched = ACCOUNT_CHANGES[kind]
        return change | {
            "rsa_model": "account",
            "action": CHANGES.get(row["change"], verb),
            "change_type": "AAA",
            "object_category": "user",
            "object_attrs": touched,
        }
    if kind == "configuration":
        subject = action.rpartition("-")[0]  # access-policy, in access-policy-changed
        return change | {
            "rsa_model": "audit" if subject == "audit-settings" else "configuration",
            "action": CHANGES.get(row["change"], "modified"),
            "change_type": "configuration",
            "object_category": subject,
            "object_attrs": "settings",
            "object": subject,  # unless the event names its target
            "object_id": subject,
        }
    return {"rsa_model": "none"}


def lookup():
    text = io.StringIO()
    writer = csv.DictWriter(text, ["log", "code", *COLUMNS], lineterminator="\n")
    writer.writeheader()
    for row in ROWS:
        fields = {"rsa_kind": row["kind"], "vendor_action": row["action"], **in_the_cim(row)}
        for name in filter(None, (row["code"], row["key"])):
            writer.writerow({"log": row["log"], "code": name, **fields})
    return text.getvalue()


if __name__ == "__main__":
    LOOKUP.write_text(lookup())
