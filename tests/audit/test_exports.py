"""Ids from exports, as SIEMs, spreadsheets and other collectors write them."""

import gzip
import json

import pytest

from fluent_input_userevents.audit import text_blocks
from fluent_input_userevents.audit.files import Files
from fluent_input_userevents.errors import UsageError

IDS = [4360826929760658162, 6812345678901234, 9211111111111111117, 42]


def lines(make):
    return "".join(json.dumps(make(id_)) + "\n" for id_ in IDS)


def table(header, row, end="\n"):
    return end.join([header, *(row.format(id=id_) for id_ in IDS), ""])


def hits(hit):
    return json.dumps({"took": 1, "hits": {"hits": [hit(id_) for id_ in IDS]}}, indent=2)


def raw(id_):
    return json.dumps({"userId": 'é "eventId": 7', "eventId": id_})


SHAPES = {
    "raw": lines(lambda id_: {"eventId": str(id_), "userId": "佐藤"}),
    "numbers": lines(lambda id_: {"eventId": id_}),
    "ecs": lines(lambda id_: {"event": {"id": str(id_)}, "rsa": {"eventId": str(id_)}}),
    "ocsf": lines(lambda id_: {"metadata": {"uid": str(id_)}}),
    "flattened": lines(lambda id_: {"event.id": str(id_)}),
    "nested beside a foreign id": lines(
        lambda id_: {"event": {"id": "x-1"}, "a": {"eventId": id_}}
    ),
    "in a message": lines(lambda id_: {"message": f"<14>host eventId={id_} user=x"}),
    "an array": json.dumps([{"eventId": id_} for id_ in IDS]),
    "an indented array": json.dumps([{"eventId": id_} for id_ in IDS], indent=2),
    "indented objects": "".join(json.dumps({"eventId": id_}, indent=2) for id_ in IDS),
    "an array of ids": json.dumps(IDS),
    "Splunk": lines(lambda id_: {"preview": True, "result": {"eventId": str(id_)}})
    + lines(lambda id_: {"preview": False, "result": {"eventId": [str(id_)] * 2}}),
    "Splunk's _raw": lines(lambda id_: {"preview": False, "result": {"_raw": raw(id_)}}),
    "Splunk's job": json.dumps({"results": [{"_raw": raw(id_)} for id_ in IDS]}),
    "hits": hits(lambda id_: {"_id": "abc", "_source": {"eventId": str(id_)}}),
    "hits with fields": hits(lambda id_: {"fields": {"event.id": [str(id_)]}}),
    "hits with only _id": hits(lambda id_: {"_id": str(id_)}),
    "CSV": table("_time,eventId,note", '1,{id},"a,\nb"'),
    "Splunk's CSV": "_time,_raw\n"
    + "".join('1,"{}"\n'.format(raw(id_).replace('"', '""')) for id_ in IDS),
    "Kibana": table('"@timestamp","event.id"', '"May 1, 2026","{id:,}"') + "x,-\n",
    "Sentinel": table("TimeGenerated [UTC],EventId_s", '"5/1/2026, 1:00 PM",{id}', "\r\n"),
    "PowerShell": table('#TYPE System.Object\r\n"EVENTID","user"', '"{id}","x"', "\r\n"),
    "Excel": table("sep=;\nMay's sign-ins;;\n;;\n user ; Event Id ", "é; '{id} \n;;"),
    "tabs and old Macs": table("user\tmetadata.uid", 'x\t="{id}"', "\r"),
    "one column": table("eventId", "{id:,}"),
    "a list": table("", " {id} "),
}
ENCODINGS = {
    "UTF-8": str.encode,
    "with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252", "replace"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


def read(path, data, id_field=None):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return [id_ for some in Files(str(path), id_field).ids(0, 0) for id_ in some]


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_in_each_encoding(tmp_path, shape):
    for name, encode in ENCODINGS.items():
        assert read(tmp_path / "export", encode(SHAPES[shape])) == IDS, name


@pytest.mark.parametrize("shape", ["raw", "ecs", "ocsf", "an array", "an array of ids", "CSV"])
def test_wherever_a_block_ends(tmp_path, monkeypatch, shape):
    for size in range(90, 130):
        monkeypatch.setattr(text_blocks, "BLOCK", size)
        assert read(tmp_path / "export", SHAPES[shape] * 9) == IDS * 9


def test_lines_in_a_code_page_whose_bytes_can_be_backslashes(tmp_path):
    text = "".join(f'{{"userId":"表","eventId":{id_}}}\n' for id_ in IDS)
    assert read(tmp_path / "export", text.encode("cp932")) == IDS


def test_a_doubt_lists_the_candidates_and_id_field_settles_it(tmp_path):
    for text in (
        lines(lambda id_: {"eventId": 4625, "event": {"id": id_}}),
        table("EventID,event.id", "4625,{id}"),
    ):
        with pytest.raises(UsageError, match=r"(?i)eventId, event\.id.*--id-field"):
            read(tmp_path / "export", text)
        assert read(tmp_path / "export", text, "Event.ID") == IDS
    with pytest.raises(UsageError, match=r"fields are: when, key.*--id-field"):
        read(tmp_path / "export", table("when,key", "x,{id}"))
    assert read(tmp_path / "export", table("when,key", "x,{id}"), "key") == IDS


@pytest.mark.parametrize(
    "spelt",
    [
        "4.36083E+18",
        "4,36083E+18",
        "4360826929760650000",
        "4360826929760658000",
        "4360826929760657920",
    ],
)
@pytest.mark.parametrize("form", ["{}\n", "eventId;x\n{};1\n", '{{"eventId":"{}"}}\n'])
def test_rounded_ids_are_refused(tmp_path, spelt, form):
    with pytest.raises(UsageError, match=r"rounded.*as text"):
        read(tmp_path / "export", form.format(spelt))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no event id"),
        (b"[]", "no event id"),
        (b"eventId\n", "no event id"),
        (b"<html>Sign in</html>", "no event id"),
        (bytes(range(256)) * 9, "no event id|cannot be read"),
        (b'{"eventId":4.360826929760658e18}', "rounded"),
        (b'[{"eventId":1},{"eventId"', "cut short"),
        (b'{"timed_out":true,"hits":{"hits":[{"_id":"1"}]}}', "partial answer"),
        (b"PK\x03\x04", "workbook"),
        (gzip.compress(b"1\n" * 9999)[:-9], "file is whole"),
        (b"[" * 9 + b'{"a":' * 99_999, "too deeply"),
        *((gzip.compress(start + b"1" * (80 << 20), 1), "32 MiB") for start in (b"", b'[{"a":"')),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_used_is_refused(tmp_path, data, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path / "export", data)
