"""The shipper files in conf-examples/. To rewrite them: cd tests && python -m support.examples"""

from pathlib import Path

from fluent_input_userevents.cli.arguments import Arguments
from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.tools.config.planning import plan_for
from fluent_input_userevents.tools.config.shippers import generate

from .world import REPOSITORY

DIRECTORY = REPOSITORY / "conf-examples"
EXEC = ["--key-file", "/etc/userevents/rsa.key"]
FORWARD = ["--forward", "127.0.0.1:24224"]
ARCHIVE = ["--archive", "/var/log/rsa"]
OPTIONS = {
    "fluent-bit.yaml": ["fluent-bit", *EXEC],
    "fluent-bit-include.yaml": ["fluent-bit", *EXEC, "--include"],
    "fluent-bit-classic.conf": ["fluent-bit", *EXEC, "--classic"],
    "fluent-bit-forward.yaml": ["fluent-bit", *FORWARD],
    "fluent-bit-archive.yaml": ["fluent-bit", *ARCHIVE],
    "fluentd.conf": ["fluentd", *EXEC],
    "fluentd-include.conf": ["fluentd", *EXEC, "--include"],
    "fluentd-forward.conf": ["fluentd", *FORWARD],
    "fluentd-archive.conf": ["fluentd", *ARCHIVE],
    "vector.yaml": ["vector", *EXEC],
    "vector-include.yaml": ["vector", *EXEC, "--include"],
    "vector-forward.yaml": ["vector", *FORWARD],
    "vector-archive.yaml": ["vector", *ARCHIVE],
    "otelcol-forward.yaml": ["otelcol", *FORWARD],
    "logstash.conf": ["logstash", *EXEC],
    "syslog-ng.conf": ["syslog-ng", *EXEC],
    "filebeat-archive.yaml": ["filebeat", *ARCHIVE],
    "splunk-archive.conf": ["splunk", *ARCHIVE],
}


def plan(*arguments):
    (command,) = (command for command in COMMANDS if command.name == "config")
    parsed = Arguments("config", command, list(arguments))
    parsed.complete()
    return plan_for(parsed, Path("/var/lib/userevents"), Path("/opt/userevents/bin"))


def examples():
    return {name: generate(plan(*arguments)) for name, arguments in OPTIONS.items()}


if __name__ == "__main__":
    for name, text in examples().items():
        (DIRECTORY / name).write_text(text)
