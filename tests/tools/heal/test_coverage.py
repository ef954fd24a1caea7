"""`--heal` covers every delivered event, however old, and leaves alone what is gone on purpose."""

import json
import shutil
from itertools import count

import pytest
from support.healing import Pipeline

from fluent_input_userevents.checkpoint.files import open_checkpoint
from fluent_input_userevents.times import DAY, HOUR, MINUTE, format_time, parse_moment

pytest_plugins = ["support.index_fixtures"]


@pytest.fixture
def pipeline(world, index):
    index.call("DELETE", "heal-*?expand_wildcards=all")
    return Pipeline(world, index)


def every_fourth():
    numbers = count()
    return lambda record: next(numbers) % 4 == 0


def nothing(record):
    return False


def everything(record):
    return True


def older_than(world, age):
    return lambda record: record["timestamp"] < format_time(world.now - age)


def test_a_backlog_of_which_a_quarter_is_dropped(world, pipeline):
    stored, began = world.spread(390, over=39 * DAY), world.now
    pipeline.drops = every_fourth()
    pipeline.run()
    pipeline.drops = nothing
    assert pipeline.runs(3) == [[], [], sorted(stored[::4])]
    pipeline.runs(1)
    assert pipeline.ids() == sorted(stored)
    proof = pipeline.proof
    assert (proof.complete_from, proof.complete_until) == (began - 40 * DAY, world.now)


def test_a_catch_up_after_ten_days_down(world, pipeline):
    world.spread(20, over=DAY)
    pipeline.run()
    pipeline.runs(1)
    world.wait(10 * DAY)
    world.spread(100, over=10 * DAY - HOUR)
    pipeline.drops = every_fourth()
    pipeline.run()
    pipeline.drops = nothing
    pipeline.runs(3)
    assert pipeline.ids() == sorted(world.stored["user"])


def test_an_index_that_rejects_everything_for_ten_days(world, pipeline):
    world.spread(5, over=HOUR)
    pipeline.run()
    pipeline.runs(1)
    pipeline.drops = everything
    for _ in range(20):
        world.wait(12 * HOUR)
        world.spread(2, over=HOUR)
        pipeline.run()
    pipeline.drops = nothing
    pipeline.runs(7)
    assert pipeline.ids() == sorted(world.stored["user"]) and pipeline.proof.lacking == 0
    assert "--exclude-code" not in pipeline.said


def test_verify_is_not_complete_while_healing_knows_of_a_loss(world, pipeline):
    rejected, _ = world.spread(2, over=HOUR)
    pipeline.drops = lambda record: record["eventId"] == rejected
    pipeline.run()
    assert pipeline.runs(6) == [[], [], [rejected], [], [rejected], []]
    report = world.run("verify", *world.common, code=1).text
    assert "The index lacks 1 events" in report and "Complete" not in report
    pipeline.drops = nothing
    assert pipeline.runs(2) == [[], [rejected]]
    assert "Complete" in world.run("verify", *world.common).text


def test_what_never_arrives_is_tried_daily_until_rsa_purges_it_and_is_then_lost(world, pipeline):
    rejected, _ = world.add([world.now - 30 * DAY, world.now - HOUR])
    pipeline.drops = lambda record: record["eventId"] == rejected
    pipeline.run()
    pipeline.runs(2)
    assert pipeline.runs(18, every=12 * HOUR)[-8:].count([rejected]) == 4
    assert pipeline.proof.lost == 0 and "lost" not in pipeline.said
    assert pipeline.runs(3, every=DAY) == [[], [], []]
    assert pipeline.proof.lost == pipeline.proof.lacking == 1
    assert pipeline.said.count("1 events from") == pipeline.said.count("are lost") == 1


@pytest.mark.parametrize("age", [14 * DAY, 0], ids=["a snapshot two weeks old", "nothing"])
def test_an_index_that_is_restored_to(world, pipeline, age):
    world.spread(80, over=30 * DAY)
    pipeline.run()
    pipeline.runs(1)
    gone = pipeline.delete(lambda record: not (age and older_than(world, age)(record)))
    (new,) = world.add([world.now + MINUTE])
    assert pipeline.runs(4) == [[new], [], gone, []]
    assert pipeline.ids() == sorted(world.stored["user"])


def test_the_indexs_own_retention_is_not_undone_but_a_late_event_is_proved(world, pipeline):
    stored = world.spread(60, over=30 * DAY)
    pipeline.run()
    pipeline.runs(1)
    for _ in range(2):
        pipeline.delete(older_than(world, 14 * DAY))
        assert not any(pipeline.runs(3, every=13 * HOUR))
    oldest = min(hit["_source"]["timestamp"] for hit in pipeline.hits())
    assert format_time(pipeline.proof.complete_from + 1) == oldest

    late = world.add([world.now - 20 * DAY])
    pipeline.drops = everything
    assert pipeline.runs(1) == [late]
    pipeline.drops = nothing
    assert pipeline.runs(3) == [[], late, []]
    gone = pipeline.delete(lambda record: record["eventId"] == stored[-20])  # It is 13 days old.
    assert pipeline.runs(4) == [[], [], gone, []] and pipeline.proof.lacking == 0


@pytest.mark.parametrize("wait", [HOUR, 8 * DAY])
@pytest.mark.parametrize("has_date", [True, False])
def test_an_old_event_is_watched_in_an_index_without_its_time(world, pipeline, has_date, wait):
    stored = world.spread(10, over=20 * DAY)
    arrived = {"@timestamp": format_time(world.now)} if has_date else {}
    pipeline.document = lambda record: {"eventId": record["eventId"], **arrived}
    pipeline.run()
    pipeline.runs(1, every=wait)
    gone = pipeline.delete(lambda record: record["eventId"] == stored[2])
    assert pipeline.runs(3, every=DAY) == [[], [], gone]


def test_an_upgrade_keeps_what_is_lacking_and_looks_back_to_the_oldest_event(world, pipeline):
    stored = world.spread(30, over=30 * DAY)
    pipeline.drops = lambda record: record["eventId"] in (stored[20], stored[28])
    pipeline.run("--heal-since", "7d")
    pipeline.runs(1, "--heal-since", "7d")
    pipeline.drops = nothing
    pipeline.delete(older_than(world, 14 * DAY))
    with open_checkpoint(world.path) as checkpoint:  # These are the fields of format 3.
        record = json.loads(checkpoint.db.execute("SELECT json FROM healing").fetchone()[0])
        kept = ("url", "since", "is_on", "check", "counts", "compared", "checked_at", "failure")
        old = {"has_matched": True, **{name: record[name] for name in kept}}
        checkpoint.db.execute("UPDATE healing SET json = ?", [json.dumps(old)])
        checkpoint.save()
    assert record["since"] == list(parse_moment("7d"))
    assert pipeline.runs(4) == [[], [stored[28]], [stored[20]], []]


def test_a_pipeline_that_drops_everything_from_the_start_is_probed(world, pipeline):
    stored = world.spread(300, over=3 * DAY)
    pipeline.drops = everything
    pipeline.run()
    assert [len(sent) for sent in pipeline.runs(4)] == [0, 5, 0, 5]
    assert "No index" in pipeline.proof.failure.message and pipeline.proof.complete_until is None
    pipeline.drops = nothing
    assert [len(sent) for sent in pipeline.runs(7)] == [0, 0, 5, 0, 0, 295, 0]
    assert pipeline.ids() == sorted(stored) and pipeline.proof.failure is None


@pytest.mark.parametrize("document", [{"level": "info"}, {"eventId": "4360826929760658162"}])
def test_a_pattern_that_matches_only_anothers_index_gets_only_probes(world, pipeline, document):
    world.spread(50, over=HOUR)
    pipeline.index.index(
        "heal-other", [{**document, "timestamp": format_time(world.now - 3 * DAY)}]
    )
    pipeline.pattern, pipeline.options = "heal-other", []
    world.add([world.now - 2 * DAY - HOUR])  # It is before --since, and no rebuild may fetch it.
    assert len(pipeline.run()) == 50
    assert [len(sent) for sent in pipeline.runs(8)] == [0, 5, 0, 5, 0, 0, 5, 0]
    assert "the URL may be wrong" in pipeline.proof.failure.message
    assert pipeline.proof.complete_until is None


@pytest.mark.parametrize("since", [[], ["--since", "40d"]])
@pytest.mark.parametrize("format", ["raw", "ecs"])
def test_a_lost_checkpoint_is_rebuilt_from_the_index(world, pipeline, since, format):
    stored = world.spread(75, over=20 * DAY)
    pipeline.drops = lambda record: stored[10] in json.dumps(record)
    pipeline.run("--format", format)
    shutil.rmtree(world.directory)
    world.wait(3 * DAY)
    new = world.spread(50, over=3 * DAY - HOUR)
    pipeline.options, pipeline.drops = [*since, "--format", format], nothing
    assert pipeline.run() == sorted([stored[10], *new])
    assert not any(pipeline.runs(2)) and pipeline.ids() == sorted(stored + new)
    world.run("verify", *world.common)
    world.run("rewind", *world.common, "--to", "3d")
    assert len(pipeline.run()) > 40  # The rebuild has ended, so a rewind is obeyed.


def test_a_rebuild_that_finds_the_index_down_goes_on_when_it_is_back(world, pipeline):
    world.spread(20, over=5 * DAY)
    pipeline.run()
    shutil.rmtree(world.directory)
    world.wait(3 * DAY)
    earlier, recent = world.add([world.now - 2 * DAY, world.now - HOUR])
    (world.home / "password").write_text("two\nlines")
    pipeline.options = ["--against-credentials-file", "password"]
    assert pipeline.run() == [recent] and "one line" in pipeline.proof.failure.message
    (world.home / "password").write_text("")
    assert pipeline.runs(2) == [[earlier], []]


@pytest.mark.parametrize(
    "shape",
    ["raw", *(pytest.param(s, marks=pytest.mark.slow) for s in ("ecs", "ocsf", "cef", "text"))],
)
def test_two_logs_that_share_an_id_are_each_healed(world, pipeline, shape):
    for log in ("user", "admin", "system"):
        world.spread(2, over=HOUR, log=log)
        world.add([world.now - MINUTE], log, eventId=7)
    pipeline.options += ["--log", "user,admin,system", "--format", shape.replace("text", "raw")]
    pipeline.index.call("PUT", "heal-1", {"mappings": {"date_detection": False}})
    if shape == "text":
        pipeline.document = lambda record: {"message": json.dumps(record)}
    pipeline.drops = lambda record: '"7"' in json.dumps(record) and "adminUserName" in str(record)
    pipeline.run()
    pipeline.drops = nothing
    sent = [id_ for some in pipeline.runs(4) for id_ in some]
    assert sent == ["7"] and len(pipeline.hits()) == 9


def test_excluded_events_are_not_sent_again_and_the_proof_advances(world, pipeline):
    world.add([world.now - n * HOUR for n in range(1, 10)], eventCode="20601")
    kept = world.add([world.now - 20 * HOUR], eventCode="701")
    pipeline.options += ["--exclude-code", "20600-20699"]
    assert pipeline.run() == kept
    assert not any(pipeline.runs(3))
    assert (pipeline.proof.lacking, pipeline.proof.complete_until) == (0, world.now)
    assert world.state.counters.resent == 0


def test_a_filter_in_the_shipper_earns_the_advice_to_exclude_its_codes(world, pipeline):
    for code in ("701", "20601", "20602", "702"):
        world.add([world.now - n * HOUR for n in range(1, 4)], eventCode=code)
    pipeline.drops = lambda record: record["eventCode"].startswith("206")
    pipeline.run()
    pipeline.runs(5)
    assert pipeline.said.count("--exclude-code 20601,20602") == 1
    assert pipeline.proof.dropped_codes == ("20601", "20602")
    assert pipeline.runs(2, "--exclude-code", "20601,20602") == [[], []]
    proof = pipeline.proof
    assert (proof.lacking, proof.dropped_codes, proof.complete_until) == (0, (), world.now)


def test_losses_at_random_earn_no_such_advice(world, pipeline):
    world.add([world.now - n * MINUTE for n in range(1, 200)], eventCode="701")
    pipeline.drops = every_fourth()
    pipeline.run()
    pipeline.runs(6)
    assert "--exclude-code" not in pipeline.said
