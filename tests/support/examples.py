"""The shipper files in conf-examples/. To rewrite them: cd tests && python -m support.examples"""

from pathlib import Path

from fluent_input_userevents.cli.arguments import Arguments
from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.tools.config import fluent_bit
from fluent_input_userevents.tools.config.command import plan_for
from fluent_input_userevents.tools.config.fluent_bit_outputs import Key, output
from fluent_input_userevents.tools.config.shippers import generate

from .world import REPOSITORY

DIRECTORY = REPOSITORY / "conf-examples"
ENDINGS = {"fluent-bit": "yaml", "vector": "yaml", "filebeat": "yaml"}
RUNNING = ["--key-file", "/etc/userevents/rsa.key"]
RECEIVING = ["--forward", "127.0.0.1:24224"]
TAILING = ["--archive", "/var/log/rsa"]


def plan(arguments, shipper="fluent-bit"):
    (command,) = (command for command in COMMANDS if command.name == "config")
    parsed = Arguments("config", command, [shipper, *arguments])
    parsed.complete()
    return plan_for(parsed, Path("/var/lib/userevents"), Path("/opt/userevents/bin"))


def classic(**sections):
    lines = []
    for title, section in sections.items():
        lines += ["", f"[{title}]"]
        for name, value, why in section:
            if why:
                lines.append(f"    # {why}")
            lines.append(f"    {name.title():14} {value}")
    return "\n".join(lines[1:]) + "\n"


def examples():
    files = {}
    for name in ("fluent-bit", "fluentd", "vector", "logstash", "syslog-ng"):
        files[f"{name}.{ENDINGS.get(name, 'conf')}"] = generate(name, plan(RUNNING))
    for name in ("fluent-bit", "fluentd", "vector"):
        files[f"{name}-forward.{ENDINGS.get(name, 'conf')}"] = generate(name, plan(RECEIVING))
    for name in ("fluent-bit", "fluentd", "vector", "filebeat", "splunk"):
        files[f"{name}-archive.{ENDINGS.get(name, 'conf')}"] = generate(name, plan(TAILING))
    # The classic format cannot define a parser in the main file, so it takes two.
    running, parsers = plan(RUNNING), "fluent-bit-classic-parsers.conf"
    service = [*fluent_bit.service(running), fluent_bit.GRACE, Key("parsers_file", parsers)]
    main = classic(SERVICE=service, INPUT=fluent_bit.exec_input(running), OUTPUT=output(running))
    parser = classic(PARSER=fluent_bit.parser(running))
    needs = fluent_bit.version_comment(running)
    return {**files, "fluent-bit-classic.conf": needs + main, parsers: needs + parser}


if __name__ == "__main__":
    for name, text in examples().items():
        (DIRECTORY / name).write_text(text)
