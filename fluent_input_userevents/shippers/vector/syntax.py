"""Vector's YAML."""

import json


def quoted(text: str) -> str:
    """Some versions expand "$" before they read the YAML and some do not. This suits both."""
    return (
        json.dumps(text, ensure_ascii=False).replace("SECRET[", r"SECRET\x5b").replace("$", r"\x24")
    )
