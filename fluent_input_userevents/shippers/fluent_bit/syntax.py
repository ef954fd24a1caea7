"""Fluent Bit's YAML."""

import json
import re
from typing import NamedTuple

from ..plan import without_variables


class Setting(NamedTuple):
    name: str
    value: str | float
    why: str = ""


Section = list[Setting]


def literal(text: str) -> str:
    return without_variables(text, "Fluent Bit")


def variable(name: str) -> str:
    return f"${{{name}}}"


def as_yaml(service: Section, parser: Section, **pipeline: Section) -> str:
    """`pipeline` has the inputs, filters and outputs. An empty section is left out."""
    lines = ["service:", *_mapping(service, "  ")]
    if parser:
        lines += ["", "parsers:", *_mapping(parser, "  - ")]
    lines += ["", "pipeline:"]
    for title, section in pipeline.items():
        if section:
            lines += [f"  {title}:", *_mapping(section, "    - "), ""]
    return "\n".join(lines)


def _mapping(section: Section, lead: str) -> list[str]:
    lines = []
    for name, value, why in section:
        plain = re.fullmatch(r"[\w./-]+", str(value), re.ASCII) and name != "tag"
        text = value if plain else json.dumps(value, ensure_ascii=False)
        lines.append(f"{lead}{name}: {text}" + (f"  # {why}" if why else ""))
        lead = " " * len(lead)
    return lines
