"""The docs against the product."""

import json
import re
import shutil
import subprocess
from collections import Counter

import pytest
import yaml
from support.events import converted
from support.world import REPOSITORY

from fluent_input_userevents import errors, fluent_exec
from fluent_input_userevents.cli import process
from fluent_input_userevents.cli.commands import COMMANDS
from fluent_input_userevents.tools.status import metrics
from vector_exec import adapter

PAGES = [REPOSITORY / "README.md", *(REPOSITORY / "docs").rglob("*.md")]
REFERENCE = (REPOSITORY / "docs/reference.md").read_text()
FORMATS = (REPOSITORY / "docs/formats.md").read_text()
QUERIES = (REPOSITORY / "docs/recipes.md").read_text().partition("## Query with jq")[2]


def blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def test_the_reference_has_every_command_and_option_and_no_other():
    commands = [*COMMANDS, fluent_exec.COMMAND, adapter.COMMAND]
    options = [option for command in commands for option in command.options]
    first_cells = " ".join(re.findall(r"^\| (`-[^|]*)\|", REFERENCE, re.M))
    assert set(re.findall(r"--([\w-]+)", first_cells)) == {option.name for option in options}
    assert all(f"{command.name}` |" in REFERENCE for command in commands)
    for option in options:
        if option.metavar and option.default:
            (row,) = re.findall(rf"^\| `--{option.name} .*", REFERENCE, re.M)
            assert f"`{option.default}`" in row


def test_the_monitoring_page_has_every_metric():
    page = (REPOSITORY / "docs/monitoring.md").read_text()
    documented = set(re.findall(r"^\| `userevents_(\w+)`", page, re.M))
    assert documented == {*metrics._METRICS, "requests_total"}


def test_each_alert_says_what_to_do_and_has_an_entry_in_troubleshooting():
    alerts = (REPOSITORY / "conf-examples/prometheus-alerts.yaml").read_text()
    (group,) = yaml.safe_load(alerts)["groups"]
    assert all(rule["annotations"]["description"] for rule in group["rules"])
    page = (REPOSITORY / "docs/troubleshooting.md").read_text()
    documented = re.findall(r"^\| `(Userevents\w+)`", page, re.M)
    assert documented == [rule["alert"] for rule in group["rules"]]


def test_the_reference_has_every_variable_and_exit_code():
    source = "".join(path.read_text() for path in REPOSITORY.glob("fluent_input_*/**/*.py"))
    commands = [*COMMANDS, fluent_exec.COMMAND, adapter.COMMAND]
    of_options = {option.variable for command in commands for option in command.options}
    for variable in set(re.findall(r'"(USEREVENTS_\w+|STATE_DIRECTORY)"', source)) - of_options:
        assert f"`{variable}`" in REFERENCE
    codes = {kind.exit_code for kind in (errors.Error, *errors.Error.__subclasses__())}
    documented = set(map(int, re.findall(r"^\| (\d+) \|", REFERENCE, re.M)))
    assert documented == {0, process.INCOMPLETE, process.INTERRUPTED, *codes}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(REPOSITORY)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in anchors


def test_every_page_that_a_file_names_exists():
    folders = (
        "fluent_input_userevents",
        "vector_exec",
        "conf-examples",
        "benchmarks",
        "tests",
        ".ci",
    )
    files = [path for folder in folders for path in (REPOSITORY / folder).rglob("*")]
    named = {
        (name.decode(), str(path))
        for path in (*files, *PAGES, REPOSITORY / "pyproject.toml")
        # The data are files of earlier releases.
        if path.is_file() and {"__pycache__", "data"}.isdisjoint(path.relative_to(REPOSITORY).parts)
        for name in re.findall(rb"(?<![\w/])docs/[\w/-]+\.md", path.read_bytes())
    }
    assert named
    assert {(name, path) for name, path in named if not (REPOSITORY / name).exists()} == set()


def test_every_page_is_in_a_table_of_contents():
    indices = REPOSITORY / "README.md", REPOSITORY / "docs/internals/README.md"
    linked = {
        (index.parent / file).resolve()
        for index in indices
        for file in re.findall(r"\]\(([^)#]+)", index.read_text())
    }
    assert {page.resolve() for page in PAGES} <= linked


@pytest.mark.parametrize("shipper", ["fluent-bit", "fluentd", "vector"])
def test_a_shippers_page_shows_the_comment_that_config_generates(world, shipper):
    session = blocks("console", (REPOSITORY / f"docs/{shipper}.md").read_text())[0]
    words = re.match(r"\$ userevents (.*) >", session)[1].split()
    text = world.run(*words, env={"USEREVENTS_KEY_FILE": world.key_file}).text
    comment = text.replace(str(world.home), "/home/ops").partition("\n\n")[0]
    assert re.findall(r"^#.*", session, re.M) == comment.splitlines()


def test_the_sample_event_is_what_the_formats_make_of_it():
    raw, as_ecs, as_ocsf = map(json.loads, blocks("json", FORMATS))
    assert {**as_ecs, "rsa": raw} == converted("ecs", raw)
    assert {**as_ocsf, "unmapped": raw} == converted("ocsf", raw)
    (as_cef,) = map(json.loads, blocks("jsonc", FORMATS))
    assert {**as_cef, "rsa": raw} == converted("cef", raw)


@pytest.mark.skipif(not shutil.which("jq"), reason="jq is not on PATH")
def test_the_queries_on_demo_data(live):
    demo = live.run("demo", "--format", "ecs")
    failures, pushes, lockouts = (
        json.loads(subprocess.check_output(query, shell=True, input=demo.out))
        for query in blocks("sh", QUERIES)
    )

    def users(*codes):
        events = (record["rsa"] for record in demo.records)
        return Counter(event["userId"] for event in events if event["eventCode"] in codes)

    failed = users("104", "215", "702", "703", "20303")
    assert {row["user"]: row["failures"] for row in failures} == failed
    assert pushes and all(3 <= row["refused"] <= users("703")[row["user"]] for row in pushes)
    assert lockouts and Counter(row["user"] for row in lockouts) == users("2")
