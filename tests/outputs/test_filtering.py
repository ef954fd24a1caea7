"""`--exclude-code` and `--omit-field`"""

import json

import pytest
from support.archives import Archive
from support.receiver import Receiver
from support.world import ids

from fluent_input_userevents.times import HOUR, MINUTE

PROGRAMS = {
    "collect": ("userevents", "collect"),
    "export": ("userevents", "export"),
    "fluent": ("fluent-input-userevents",),
    "vector": ("vector-exec-userevents", "--once"),
}


def add_codes(world, *codes):
    world.wait(MINUTE)
    return {code: world.add([world.now - HOUR + code], eventCode=str(code))[0] for code in codes}


@pytest.mark.parametrize("name", PROGRAMS)
def test_every_program_filters(world, name):
    program, *words = PROGRAMS[name]
    added = add_codes(world, 104, 699, 700, 703, 709, 710)
    words += ["--exclude-code", "104, 700-703", "--exclude-code", "709", "--omit-field", "userid"]
    result = world.run(*words, *world.common, program=program)
    assert result.ids == [added[699], added[710]]
    assert "userId" not in result.text and "sourceIPAddress" in result.text


def test_an_excluded_event_is_counted_and_comes_only_after_a_rewind(world):
    first = add_codes(world, 104, 703)
    assert world.collect("--exclude-code", "703").ids == [first[104]]
    (status,) = world.run("status", *world.common, "--json").json["logs"]
    assert (status["delivered"], status["excluded"]) == (1, 1)
    world.run("verify", *world.common, "--deep")
    second = add_codes(world, 703)
    assert world.collect().ids == [second[703]]
    world.run("rewind", *world.common, "--to", "2h")
    assert world.collect().ids == world.stored["user"]


@pytest.mark.parametrize("format", ["raw", "ecs", "ocsf", "cef", "csv"])
@pytest.mark.parametrize(
    ("log", "values"),
    [
        ("user", {"userId": "hidden@example.com", "sourceIPAddress": "192.0.2.77"}),
        ("admin", {"adminUserName": "hidden@example.com", "targetObject1Name": "hidden-policy"}),
    ],
)
def test_an_omitted_field_is_nowhere(world, format, log, values):
    world.add([world.now - HOUR], log, **values, message="It was done.")
    export = ["export", *world.common, "--log", log, "--format", format]
    assert next(iter(values.values())) in world.run(*export).text
    text = world.run(*export, "--omit-field", ",".join(values)).text
    assert world.stored[log][0] in text
    assert not [value for value in values.values() if value in text]


def test_the_archive_stays_the_full_record(world):
    added, archive = add_codes(world, 104, 703), Archive(world)
    filters = ["--exclude-code", "703", "--omit-field", "userId"]
    with Receiver() as receiver:
        world.collect("--archive", archive.path, "--forward", receiver.address, *filters)
    assert ids(receiver.records) == [added[104]] and "userId" not in receiver.records[0]
    assert archive.held == sorted(added.values())
    assert all("userId" in json.loads(line) for line in archive.file().read_bytes().splitlines())
    (exported,) = archive.export(*filters).records
    assert exported == receiver.records[0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--exclude-code", "703", "--archive", "a"], "full copy"),
        (["--omit-field", "userId", "--archive", "a"], "full copy"),
        (["--omit-field", "eventId"], "cannot be left out"),
        (["--omit-field", "userId,eventlogdate"], "cannot be left out"),
        (["--omit-field", "timestamp"], "cannot be left out"),
        (["--omit-field", "user.name"], "as RSA names it"),
        (["--exclude-code", "709-700"], "codes or ranges"),
        (["--exclude-code", "push"], "codes or ranges"),
    ],
)
def test_mistakes_are_refused(world, words, message):
    assert message in world.collect(*words, code=2).err
    assert not world.directory.exists()


def test_a_mistyped_field_is_named(world):
    assert "Did you mean userId?" in world.collect("--omit-field", "usrId").err
