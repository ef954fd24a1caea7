"""Write the parser's codes and the template: python generate.py

It reads the collector's own table of codes and declared fields, so that must be installed.
"""

import csv
import json
import re
from importlib import resources
from pathlib import Path

import msgspec

from fluent_input_userevents.rsa.entries import AdminEntry, Text, UserEntry

HERE = Path(__file__).resolve().parent
FUNCTION = "vimAuthenticationRSAIDPlus"
TABLE = "RSAIDPlus_CL"
STREAM = f"Custom-{TABLE}"
MONITORING_METRICS_PUBLISHER = "3913510d-42f4-4e42-8a64-420c390055eb"

CODES = resources.files("fluent_input_userevents.formats").joinpath("codes.csv")
ROWS = list(csv.DictReader(CODES.read_text().splitlines()))

EVENT_TYPES = {"logon": "Logon", "policy": "Logon", "logoff": "Logoff"}
# ASIM's reasons, each with a pattern for the actions that have it.
DETAILS = {
    "No such user or password": "credentials-wrong",
    "No such user": "unknown-user",
    "Incorrect password": "password-rejected",
    "Incorrect key": "(otp|code)-(wrong|reused|rejected)",
    "Account expired": "account-expired",
    "Password expired": "password-expired",
    "User locked": "locked",
    "User disabled": "disabled-user|inactive-user|account-disabled",
    "Logon violates policy": "^policy-(?!allowed)|outside-hours|restricted|logon-forbidden",
    "Session expired": "session-expired",
}


def details_of(row):
    found = (name for name, pattern in DETAILS.items() if re.search(pattern, row["action"]))
    return next(found, "Other" if row["outcome"] == "failure" else "")


def parser():
    """Return the parser's text, with its list of codes brought up to date."""
    lines = []
    for row in ROWS:
        if row["kind"] in EVENT_TYPES:
            meaning = EVENT_TYPES[row["kind"]], row["outcome"].capitalize(), details_of(row)
            for name in filter(None, (row["code"], row["key"])):
                cells = [row["log"], name, *meaning, row["action"]]
                lines.append("    " + ", ".join(map(json.dumps, cells)))
    rows = ",\n".join(lines)
    numbers = json.dumps([row["code"] for row in ROWS if row["log"] == "admin" and row["code"]])
    text = (HERE / f"{FUNCTION}.kql").read_text()
    text = re.sub(r"(let Codes = .*\[\n)(?: {4}.*\n)*", lambda m: f"{m[1]}{rows}\n", text)
    return re.sub(r"(let AdminCodes = ).*", lambda m: f"{m[1]}dynamic({numbers});", text)


def sent_fields():
    """Return the fields that Fluent Bit sends, each with its type in the stream."""
    types = {Text: "string", bool | None: "boolean", int | Text: "dynamic"}
    declared = {
        field.encode_name: types.get(field.type, "string")
        for entry in (UserEntry, AdminEntry)
        for field in msgspec.structs.fields(entry)
    }
    of_a_cut_event = {"truncated": "dynamic", "record": "string"}
    return {"TimeGenerated": "datetime", "timestamp": "datetime", **declared, **of_a_cut_event}


def columns_and_transform():
    """Return the table's columns, and the query that turns the stream into them.

    RSA may send either a number or text for some fields, and the table keeps those as text.
    """
    columns = sent_fields()
    as_text = [name for name in columns if columns[name] == "dynamic" and name != "truncated"]
    columns |= dict.fromkeys(as_text, "string")
    columns["rsaTenantId"] = columns.pop("tenantId")  # Azure reserves TenantId
    casts = "".join(f", {name} = tostring({name})" for name in as_text)
    renamed = "project-rename rsaTenantId = tenantId"
    return columns, f"source | extend TimeGenerated = timestamp{casts} | {renamed}"


def listed(columns):
    return [{"name": name, "type": type_} for name, type_ in columns.items()]


def saved_function(text):
    """Return the parser as a workspace function, whose parameters are declared apart."""
    head, query = text.split("// End of the parameters.\n")
    types = {
        "datetime(null)": "datetime",
        "dynamic([])": "dynamic",
        '"*"': "string",
        "false": "bool",
    }
    defaults = re.findall(r"^let (\w+) = (.*);$", head, re.M)
    parameters = [f"{name}:{types[value]}={value}" for name, value in defaults]
    return {
        "displayName": "RSA ID Plus, in the ASIM Authentication schema",
        "category": "ASIM",
        "functionAlias": FUNCTION,
        "functionParameters": ", ".join(parameters),
        "query": query,
        "version": 1,
    }


def parameter(description, **default):
    return {"type": "string", **default, "metadata": {"description": description}}


def template():
    columns, transform = columns_and_transform()
    table_columns = {name: type_.replace("datetime", "dateTime") for name, type_ in columns.items()}
    workspaces, rules = (
        "Microsoft.OperationalInsights/workspaces",
        "Microsoft.Insights/dataCollectionRules",
    )
    table_id = f"resourceId('{workspaces}/tables', parameters('workspace'), '{TABLE}')"
    rule_id = f"resourceId('{rules}', parameters('rule'))"
    deployed = f"reference({rule_id}, '2023-03-11')"
    table = {
        "type": f"{workspaces}/tables",
        "apiVersion": "2022-10-01",
        "name": f"[concat(parameters('workspace'), '/{TABLE}')]",
        "properties": {"schema": {"name": TABLE, "columns": listed(table_columns)}},
    }
    workspace = {
        "name": "workspace",
        "workspaceResourceId": f"[resourceId('{workspaces}', parameters('workspace'))]",
    }
    flow = {
        "streams": [STREAM],
        "destinations": ["workspace"],
        "transformKql": transform,
        "outputStream": STREAM,
    }
    rule = {
        "type": rules,
        "apiVersion": "2023-03-11",
        "name": "[parameters('rule')]",
        "location": "[parameters('location')]",
        "kind": "Direct",
        "dependsOn": [f"[{table_id}]"],
        "properties": {
            "streamDeclarations": {STREAM: {"columns": listed(sent_fields())}},
            "destinations": {"logAnalytics": [workspace]},
            "dataFlows": [flow],
        },
    }
    role = f"'Microsoft.Authorization/roleDefinitions', '{MONITORING_METRICS_PUBLISHER}'"
    permission = {
        "condition": "[not(empty(parameters('principalId')))]",
        "type": "Microsoft.Authorization/roleAssignments",
        "apiVersion": "2022-04-01",
        "name": f"[guid({rule_id}, parameters('principalId'))]",
        "scope": f"[concat('{rules}/', parameters('rule'))]",
        "dependsOn": [f"[{rule_id}]"],
        "properties": {
            "roleDefinitionId": f"[subscriptionResourceId({role})]",
            "principalId": "[parameters('principalId')]",
            "principalType": "ServicePrincipal",
        },
    }
    function = {
        "type": f"{workspaces}/savedSearches",
        "apiVersion": "2020-08-01",
        "name": f"[concat(parameters('workspace'), '/{FUNCTION}')]",
        "dependsOn": [f"[{table_id}]"],
        "properties": {"etag": "*", **saved_function(parser())},  # "*" replaces an earlier one
    }
    url = (
        f"[concat({deployed}.endpoints.logsIngestion, '/dataCollectionRules/', "
        f"{deployed}.immutableId, '/streams/{STREAM}')]"
    )
    return {
        "$schema": "https://schema.management.azure.com/schemas/2019-04-01/deploymentTemplate.json#",
        "contentVersion": "1.0.0.0",
        "parameters": {
            "workspace": parameter("The name of Sentinel's workspace, in this resource group."),
            "location": parameter(
                "The workspace's region.", defaultValue="[resourceGroup().location]"
            ),
            "rule": parameter("A name for the data collection rule.", defaultValue="rsa-id-plus"),
            "principalId": parameter(
                "The object id of the service principal that may send. If empty, no role is given.",
                defaultValue="",
            ),
        },
        "resources": [table, rule, permission, function],
        "outputs": {"destinationUrl": {"type": "string", "value": url}},
    }


def files():
    # A column to a line, so that the lists can be read.
    text = json.dumps(template(), indent=2)
    text = re.sub(r'\{\s+("name": "\w+",)\s+("type": "\w+")\s+\}', r"{\1 \2}", text)
    return {HERE / f"{FUNCTION}.kql": parser(), HERE / "template.json": f"{text}\n"}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
