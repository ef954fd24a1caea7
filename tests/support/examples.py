"""The shipper files in conf-examples/. To rewrite them: cd tests && python -m support.examples"""

from pathlib import Path

from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.cli.config import plan_for
from fluent_input_userevents.cli.settings import Settings
from fluent_input_userevents.shippers import fluent_bit, render

from .world import REPOSITORY

DIRECTORY = REPOSITORY / "conf-examples"
ENDINGS = {"fluent-bit": "yaml", "vector": "yaml"}
RUNNING = ["--key-file", "/etc/userevents/rsa.key"]
RECEIVING = ["--forward", "127.0.0.1:24224"]


def plan(arguments):
    (command,) = (command for command in COMMANDS if command.name == "config")
    settings = Settings("config", command, ["fluent-bit", *arguments])
    settings.complete()
    return plan_for(settings, Path("/var/lib/userevents"), Path("/opt/userevents/bin"))


def examples():
    files = {}
    for host in ("fluent-bit", "fluentd", "vector", "logstash", "syslog-ng"):
        files[f"{host}.{ENDINGS.get(host, 'conf')}"] = render(host, plan(RUNNING))
    for host in ("fluent-bit", "fluentd", "vector"):
        files[f"{host}-forward.{ENDINGS.get(host, 'conf')}"] = render(host, plan(RECEIVING))
    names = "fluent-bit-classic.conf", "fluent-bit-classic-parsers.conf"
    return files | dict(
        zip(names, fluent_bit.running_classic(plan(RUNNING), names[1]), strict=True)
    )


if __name__ == "__main__":
    for name, text in examples().items():
        (DIRECTORY / name).write_text(text)
