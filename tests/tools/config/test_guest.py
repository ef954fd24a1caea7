"""Two tenants' fragments in a running Fluent Bit or Fluentd, beside the user's own tailed log."""

import json
import re
import signal
import threading
import time
from collections import Counter

import pytest
from support.faults import answer
from support.mock_siems import mock_server
from support.shippers import RealShipper, recorded
from support.world import World, wait_until

from fluent_input_userevents.clock import Clock
from fluent_input_userevents.times import HOUR

pytestmark = pytest.mark.integration

# A user's configuration, with what the fragments' comments ask for and nothing more.
EXISTING = {
    "fluent-bit": """\
includes: [{rsa}, {globex}]
service:
  storage.path: {home}/storage
  storage.sync: full
  hot_reload: on
  scheduler.base: 1
  scheduler.cap: 2
pipeline:
  inputs:
    - name: tail
      tag: app
      path: {home}/app.log
      db: {home}/app.db
      read_from_head: true
      storage.type: {own_buffer}
  outputs:
    - name: http
      match: "*"
      host: 127.0.0.1
      port: {port}
      format: json_lines
      header_tag: Tag
      retry_limit: no_limits
""",
    "fluentd": """\
@include {rsa}
@include {globex}
<system>
  workers 2
</system>
<worker 1>
  <source>
    @type tail
    @label @OUTPUT
    tag app
    path {home}/app.log
    pos_file {home}/app.pos
    read_from_head true
    <parse>
      @type none
      message_key log
    </parse>
  </source>
</worker>
<label @OUTPUT>
  <match **>
    @type http
    endpoint http://127.0.0.1:{port}/
    headers_from_placeholders {{"Tag": "${{tag}}"}}
    <inject>
      tag_key tag
    </inject>
    <buffer tag>
      @type file
      path {home}/buffer
      flush_interval 1s
      overflow_action block
      retry_forever true
      chunk_limit_size 8MB
    </buffer>
  </match>
</label>
""",
}
FLUENT_BITS = [("fluent-bit", version) for version in ("3.2", "4.2", "5.1")]


class Host:
    """The shipper, its slow output and the user's log."""

    def __init__(self, worlds, server, name, version, own_buffer="filesystem"):
        self.worlds, self.server, self.own_lines = worlds, server, 0
        home, fragments = worlds["rsa"].home, {}
        label = ["--fluentd-label", "@OUTPUT"] if name == "fluentd" else []
        for tenant, world in worlds.items():
            options = [*world.common, "--ca-file", world.ca_file, "--log", "user,admin", *label]
            options += ["--include", "--name", tenant, "--interval", "1s"]
            self.shipper = RealShipper(name, world, *options, version=version)
            fragments[tenant] = self.shipper.file
        self.shipper.is_supervised = True
        self.shipper.file = self.shipper.file.with_stem("existing")
        values = {"home": home, "port": server.server_port, "own_buffer": own_buffer}
        self.shipper.file.write_text(EXISTING[name].format(**fragments, **values))
        self.own_log = home / "app.log"
        self.write_own_lines()

    def write_own_lines(self):
        with self.own_log.open("a") as file:
            file.writelines(f"line {self.own_lines + n}\n" for n in range(100))
        self.own_lines += 100

    def wait_for_progress(self):
        before = sum(map(recorded, self.worlds.values()))
        wait_until(lambda: sum(map(recorded, self.worlds.values())) > before + 300, "progress", 120)

    def own_counts(self):
        return Counter(record["log"] for record in self.server.records if record["tag"] == "app")

    def wait_for_everything(self):
        wanted = {("app", f"line {n}") for n in range(self.own_lines)}
        for tenant, world in self.worlds.items():
            wanted |= {(f"{tenant}.{log}", id) for log in world.stored for id in world.stored[log]}

        def arrived():
            time.sleep(0.2)
            return {(r["tag"], r.get("eventId") or r["log"]) for r in self.server.records[:]}

        wait_until(lambda: arrived() >= wanted, "every event and line", 180)
        assert arrived() == wanted


@pytest.fixture
def host(live, tmp_path):
    answers, paced = threading.Event(), threading.Event()
    answers.set()

    def slowly(request, body):
        request.server.waiting += 1
        time.sleep(0.2)
        answers.wait()
        tag = request.headers["Tag"]
        return 200, None, [{"tag": tag, **json.loads(line)} for line in body.splitlines()]

    with (
        World(tmp_path / "b", Clock(), "globex", 2, https=True) as second,
        mock_server(slowly) as server,
    ):
        server.waiting, worlds, hosts = 0, {"rsa": live, "globex": second}, []
        for world in worlds.values():
            world.spread(12_000, over=20 * HOUR)
            world.spread(300, over=20 * HOUR, log="admin")
            world.tenant.before_page = lambda query: paced.wait(2)

        def make(*arguments):
            hosts.append(made := Host(worlds, server, *arguments))
            made.answers, made.paced = answers, paced
            return made

        yield make
        answers.set()
        paced.set()
        for made in hosts:
            made.shipper.__exit__()


def hang_the_output(host, seconds):
    host.answers.clear()
    before = host.server.waiting
    host.write_own_lines()
    wait_until(lambda: host.server.waiting > before, "a request that hangs")
    threading.Timer(seconds, host.answers.set).start()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "version"), [*FLUENT_BITS, ("fluentd", None)])
def test_stops_reloads_and_kills_lose_nothing(host, name, version):
    host = host(name, version)
    shipper = host.shipper

    def log():
        return shipper.log.read_text(errors="replace")

    def starts():
        return len(re.findall(r"\[output:http.*#0 started|#1 .*now running", log()))

    def reload():
        before = starts()
        shipper.process.send_signal(signal.SIGHUP)
        wait_until(lambda: starts() > before, "the reload", 90)

    shipper.start()
    for end in (shipper.stop, reload, shipper.kill_together):
        for is_hanging in (False, True):
            host.wait_for_progress()
            if is_hanging:
                hang_the_output(host, 8)  # This outlasts Fluent Bit's grace period.
            end()
            assert end != shipper.stop or shipper.process.returncode == 0
            host.answers.set()
            host.write_own_lines()
            if end != reload:
                shipper.start()
    host.paced.set()
    host.wait_for_everything()
    assert "userevents: error" not in log() and "failed to emit" not in log()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "version"), FLUENT_BITS)
def test_the_users_lines_in_memory_outlast_a_slow_stop(host, name, version):
    host = host(name, version, "memory")
    host.shipper.start()
    host.wait_for_progress()
    wait_until(lambda: len(host.own_counts()) == host.own_lines, "the first lines")
    hang_the_output(host, 3.5)
    time.sleep(1.5)  # The lines are read by then.
    host.shipper.stop()
    assert list(host.own_counts().values()) == [1] * host.own_lines
    host.paced.set()
    host.shipper.start()
    host.wait_for_everything()


@pytest.mark.parametrize(
    ("problem", "more"),
    [
        ("no adapter", []),
        ("no adapter", ["--arrival-time"]),
        ("a refused key", ["--trial"]),
        ("a refused key", ["--arrival-time"]),
        ("no folder", []),
    ],
)
def test_fluentd_logs_why_no_events_come(live, problem, more):
    options = [*live.common, *more]
    if problem == "no adapter":
        options, said = [*options, "--bin-dir", "/absent"], "cannot run /absent/fluent-input-"
    elif problem == "a refused key":
        live.tenant.fault_for = lambda request: answer(403)
        said = "403"
    else:
        said = "checkpoint"
    with RealShipper("fluentd", live, *options) as shipper:
        if problem == "no folder":
            text = shipper.file.read_text()
            shipper.file.write_text(text.replace("--checkpoint-dir ", "--checkpoint-dir /dev/null"))
        shipper.start()
        wait_until(lambda: re.search(rf"\[error\].*{said}", shipper.log.read_text()), "it", 25)
    assert shipper.records == []


def test_fluentds_second_worker_lives_beside_a_fragment_with_an_index(live):
    stored = live.spread(50, over=HOUR)
    to = ["--destination", "opensearch", "--destination-url", "http://127.0.0.1:1"]
    with RealShipper("fluentd", live, *live.common, "--include", *to) as shipper:
        # The screen stands in for the index, whose plugin is a gem of its own.
        screen = "@type stdout\n<format>\n@type json\n</format>"
        error_label = re.search(r"(?ms)^#   <label @ERROR>.*</label>\n(?=# A)", shipper.text)[0]
        own = "<system>\nworkers 2\n</system>\n" + error_label.replace("#", "")
        shipper.file.write_text(own + shipper.text.replace("@type opensearch", screen))
        shipper.is_supervised = True
        shipper.start()
        shipper.wait_for(stored, seconds=40)
        wait_until(lambda: "running worker=1" in shipper.log.read_text(), "the second worker")
        assert "[error]" not in shipper.log.read_text()


@pytest.mark.parametrize("more", [[], ["--classic"]])
def test_fluent_bit_with_a_long_path_an_archive_and_several_logs(live, more):
    stored = live.spread(30, over=HOUR) + live.spread(30, over=HOUR, log="admin")
    options = [*live.common, "--checkpoint-dir", "long" * 30, "--log", "all", *more]
    # An index that is down must hold up neither the events nor the archive.
    options += ["--archive", "archive", "--heal", "http://127.0.0.1:1/rsa-*"]

    def archived():
        return sum(path.read_text().count("\n") for path in live.home.glob("archive/*.ndjson"))

    with RealShipper("fluent-bit", live, *options) as shipper:
        shipper.start()
        shipper.wait_for(stored, seconds=30)
        wait_until(lambda: archived() == len(stored), "the archive")
    assert shipper.process.returncode == 0
