"""Fluentd's configuration syntax."""


def section(name: str, lines: list[str]) -> str:
    return "\n".join([f"<{name}>", *(f"  {line}" for line in lines), f"</{name.split()[0]}>", ""])


def from_environment(variable: str) -> str:
    return f"\"#{{ENV.fetch('{variable}')}}\""


def quoted(text: str) -> str:
    """In single quotes, since double ones would run #{...} as Ruby."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"
