"""`config --trial` and `config --include` in the real shippers, beside a user's own logs."""

import re
import threading

import pytest
from support.shippers import RealShipper, cases, free_port, recorded
from support.world import ids, wait_until

from fluent_input_userevents.times import HOUR

pytestmark = pytest.mark.integration

OWN_LOGS = 5
# A user's configuration, with an input of its own and an output that takes everything. It has the
# settings that the fragment's comment asks for. JOIN marks where the one line goes.
EXISTING = {
    "fluent-bit": """\
JOIN
service: {storage.path: HOME/storage, storage.sync: full}
pipeline:
  inputs:
    - {name: dummy, tag: app, dummy: '{"own": "mine"}', samples: 1, copies: 5}
  filters:
    - {name: modify, match: rsa.admin, add: routed admin}
  outputs:
    - {name: stdout, match: "*", format: json_lines, json_date_key: false, retry_limit: no_limits}
""",
    "fluent-bit --classic": """\
JOIN
[SERVICE]
    Storage.Path HOME/storage
    Storage.Sync full
    Parsers_File HOME/checkpoint/fluent-bit-parsers-raw.conf
[INPUT]
    Name dummy
    Tag app
    Dummy {"own": "mine"}
    Samples 1
    Copies 5
[FILTER]
    Name modify
    Match rsa.admin
    Add routed admin
[OUTPUT]
    Name stdout
    Match *
    Format json_lines
    Json_Date_Key false
    Retry_Limit no_limits
""",
    "fluentd": """\
JOIN
<system>
  log_level warn
</system>
<source>
  @type exec
  tag app
  command yes '{"own": "mine"}' | head -n 5
  <parse>
    @type json
  </parse>
</source>
<filter rsa.admin>
  @type record_transformer
  <record>
    routed admin
  </record>
</filter>
<match **>
  @type stdout
  <format>
    @type json
  </format>
  <buffer>
    @type file
    path HOME/buffer
    flush_interval 1s
    overflow_action block
    retry_forever true
    chunk_limit_size 8MB
  </buffer>
</match>
""",
    # Its sink lacks `acknowledgements`, which must cost no event. Its names are tempting ones.
    "vector": """\
data_dir: HOME
sources:
  collector: {type: demo_logs, format: shuffle, lines: [mine], count: 5, interval: 0}
transforms:
  diagnostics: {type: remap, inputs: [collector], source: '. = {"own": .message}'}
sinks:
  output: {type: console, inputs: [diagnostics, JOIN], encoding: {codec: json}}
""",
    "logstash": """\
input { generator {
  lines => ['{"own": "mine", "host": "h"}'] count => 5 codec => json ecs_compatibility => disabled
} }
filter { if [@metadata][userevents] == "rsa.admin" { mutate { add_field => { routed => admin } } } }
output { stdout { codec => json_lines } }
""",
    "syslog-ng": """\
@version: 3.38
source s_own { program("yes '{\\"own\\": \\"mine\\"}' | head -n 5; exec sleep 900" flags(no-parse)); };
destination d_userevents {
  file("/dev/stdout" template("${MESSAGE}\\n") disk-buffer(reliable(yes) disk-buf-size(99999999) dir("HOME")));
};
log { source(s_own); destination(d_userevents); };
JOIN
""",  # noqa: E501
}
ALL = ["fluent-bit", "fluent-bit --classic", "fluentd", "vector", "syslog-ng", "logstash"]


def joined(live, kind, *options):
    """Return the shipper on the user's configuration, changed as the fragment's comment says."""
    name, *syntax = kind.split()
    shipper = RealShipper(name, live, *options, *syntax, "--include")
    fragment = shipper.file
    shipper.file = fragment.with_stem("existing")
    lines = ""
    if name == "vector":
        lines, shipper.more_arguments = "rsa_events", ["--config", fragment]
    elif name == "logstash":
        folder = live.home / "conf.d"
        folder.mkdir()
        fragment.rename(folder / fragment.name)
        (folder / "existing.conf").write_text(EXISTING[kind])
        shipper.file = folder
        return shipper
    else:
        comment = re.findall(r"^#   (.*\n)", fragment.read_text(), re.M)
        lines = "".join(comment if name == "syslog-ng" else comment[:1])
        lines = lines.replace("/PATH/TO/THIS/FILE", str(fragment))
    text = EXISTING[kind].replace("HOME", str(live.home)).replace("JOIN", lines)
    if "parsers_file" not in fragment.read_text():
        text = re.sub(".*Parsers_File.*\n", "", text)
    shipper.file.write_text(text)
    return shipper


def assert_each_arrives_once(live, shipper):
    stored = live.stored["user"] + live.stored["admin"]
    shipper.wait_for(stored, seconds=40)
    wait_until(lambda: len(shipper.records) >= len(stored) + OWN_LOGS, "the user's own logs")
    own = [record for record in shipper.records if "own" in record]
    ours = [record for record in shipper.records if "own" not in record]
    assert sorted(ids(ours)) == sorted(stored)
    if shipper.name == "logstash":  # Our filter would remove these two.
        assert [(record["host"], record["@version"]) for record in own] == [("h", "1")] * OWN_LOGS
    else:
        assert own == [{"own": "mine"}] * OWN_LOGS
    if "routed" in EXISTING[shipper.name]:
        routed = [record for record in ours if record.get("routed") == "admin"]
        assert sorted(ids(routed)) == sorted(live.stored["admin"])


@pytest.mark.parametrize("kind", cases(*ALL))
def test_a_trial_and_then_one_line_deliver_every_event_once(live, kind):
    stored = live.spread(300, over=HOUR) + live.spread(30, over=HOUR, log="admin")
    options = [*live.common, "--log", "user,admin"]
    name, *syntax = kind.split()
    with RealShipper(name, live, *options, *syntax, "--trial") as trial:
        for _ in range(2):
            trial.start()
            trial.wait_for(stored, seconds=40)
            trial.stop()
            trial.records.clear()
    assert not live.directory.exists()
    with joined(live, kind, *options) as shipper:
        shipper.start()
        assert_each_arrives_once(live, shipper)


@pytest.mark.parametrize("kind", ["fluent-bit", "fluent-bit --classic", "fluentd", "vector"])
@pytest.mark.parametrize("route", ["forward", "archive"])
def test_a_fragment_and_the_collector_that_it_names(live, kind, route):
    live.spread(300, over=HOUR)
    live.spread(30, over=HOUR, log="admin")
    where = f"127.0.0.1:{free_port()}" if route == "forward" else live.home / "archive"
    with joined(live, kind, *live.common, "--log", "user,admin", f"--{route}", where) as shipper:
        shipper.start()
        collector = shipper.start_collector()
        assert_each_arrives_once(live, shipper)
        collector.kill()


@pytest.mark.parametrize("name", ["fluent-bit", "fluentd", "vector"])
@pytest.mark.parametrize("route", ["forward", "archive"])
def test_a_trial_beside_a_collector_shows_events_each_time(live, name, route):
    stored, archive = live.spread(30, over=HOUR), live.home / "real archive"
    options = ["--forward", f"127.0.0.1:{free_port()}"] if route == "forward" else []
    with RealShipper(name, live, *live.common, "--archive", archive, *options, "--trial") as trial:
        assert "real archive" not in trial.text and str(live.directory) not in trial.text
        for _ in range(2):
            trial.start()
            collector = trial.start_collector()
            trial.wait_for(stored, seconds=40)
            collector.terminate()
            collector.wait()
            trial.stop()
            trial.records.clear()
    assert not archive.exists() and not live.directory.exists()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL)
def test_shipper_and_adapters_killed_together(live, kind):
    stored = live.spread(10_000, over=20 * HOUR) + live.spread(3000, over=20 * HOUR, log="admin")
    paced = threading.Event()
    live.tenant.before_page = lambda query: paced.wait(0.2)
    with joined(live, kind, *live.common, "--log", "user,admin", "--interval", "1s") as shipper:
        shipper.start()
        for reached in (1500, 4000):
            wait_until(lambda reached=reached: recorded(live) > reached, "delivery to go on", 300)
            shipper.kill_together()
            shipper.start()
        paced.set()
        shipper.wait_for(stored)
