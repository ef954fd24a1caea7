"""Fluent Bit's two syntaxes: YAML, and the classic one of .conf files."""

import json
import re
from typing import NamedTuple

from .plan import without_variables

_ALWAYS_QUOTED = ("tag", "match", "unix_perm", "tenant_id")  # YAML could take these for numbers.


class Key(NamedTuple):
    """One setting of a section, with the reason that goes in its comment."""

    name: str
    value: str | float
    why: str = ""


Section = list[Key]


def literal(text: str) -> str:
    return without_variables(text, "Fluent Bit")


def variable(name: str) -> str:
    return f"${{{name}}}"


def as_yaml(service: list[Section], parsers: list[Section], **pipeline: list[Section]) -> str:
    """Write the sections as YAML. `pipeline` has the inputs, filters and outputs."""
    text = _yaml_block("service:", service, "  ") + _yaml_block("parsers:", parsers, "  - ")
    blocks = (_yaml_block(f"  {title}:", each, "    - ") for title, each in pipeline.items())
    return f"{text}pipeline:\n{''.join(blocks)}".rstrip() + "\n"


def as_classic(**kinds: list[Section]) -> str:
    """Write the sections in the classic syntax, where each of `inputs` is an [INPUT]."""
    lines = []
    for kind, sections in kinds.items():
        for section in sections:
            lines += [f"[{kind.removesuffix('s').upper()}]"]
            for name, value, why in section:
                # A comment at the end of a line would be part of the value.
                lines += [f"    # {why}"] if why else []
                lines += [f"    {name.title():14} {value}"]
            lines += [""]
    return "\n".join(lines)


def _yaml_block(title: str, sections: list[Section], lead: str) -> str:
    lines = [title] if sections else []
    for section in sections:
        for index, (name, value, why) in enumerate(section):
            plain = re.fullmatch(r"[\w./-]+", str(value), re.ASCII) and name not in _ALWAYS_QUOTED
            text = value if plain else json.dumps(value, ensure_ascii=False)
            start = " " * len(lead) if index else lead
            lines.append(f"{start}{name}: {text}" + (f"  # {why}" if why else ""))
        lines.append("")
    return "".join(f"{line}\n" for line in lines)
