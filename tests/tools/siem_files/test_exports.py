"""Ids from exports, as SIEMs, spreadsheets and other collectors write them."""

import gzip
import json
import lzma
import random
import tracemalloc

import pytest

from fluent_input_userevents.errors import UsageError
from fluent_input_userevents.times import ALL_TIME
from fluent_input_userevents.tools.siem_files import json_stream, text_blocks
from fluent_input_userevents.tools.siem_files.reader import Files
from fluent_input_userevents.tools.siem_files.text_records import records_in

IDS = [4360826929760658162, 6812345678901234, 9211111111111111117, 42]


def lines(make):
    return "".join(json.dumps(make(id_)) + "\n" for id_ in IDS)


def table(header, row, end="\n"):
    return end.join([header, *(row.format(id=id_) for id_ in IDS), ""])


def hits(hit):
    return json.dumps({"took": 1, "hits": {"hits": [hit(id_) for id_ in IDS]}}, indent=2)


def raw(id_):
    return json.dumps({"userId": 'é "eventId": 7', "eventId": id_})


def cef(id_):
    name, user = r"a\|b externalId=5", r'x externalId\=6 CEF:0|{"eventId":7}\nexternalId\=8 \\'
    return f"CEF:0|RSA|ID Plus|1|703|{name}|1|suser={user} externalId={id_} deviceExternalId=9"


def text_lines(form):
    return "".join(form.replace("RAW", raw(id_)).replace("CEF", cef(id_)) + "\n" for id_ in IDS)


def splunk(*rows, end=True):
    last = [{"preview": False, "lastrow": True}] if end else []
    return "".join(json.dumps(each) + "\n" for each in [*rows, *last])


RECORDS = [{"eventId": str(id_)} for id_ in IDS]
ROWS = [["2026-05-13T16:29:59Z", str(id_)] for id_ in IDS]
COLUMNS = [{"name": "TimeGenerated"}, {"name": "eventId"}]
RESULTS = [{"preview": False, "result": record} for record in RECORDS]
MERGED = "\n".join(map(raw, IDS))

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
    "a title that ends in event ID": table("Sign-ins by event ID\n_time,eventId", "1,{id}"),
    "the same over a column of numbers": table("By event ID,\n_time,eventId", "1778689799,{id}"),
    "a row that looks like a header": table("kind,eventId", "log,{id}"),
    "joined files": "eventId,n\n{},1\n{},2\nn,eventId\n3,{}\n4,{}\n".format(*IDS),
    "Log Analytics": json.dumps({"tables": [{"name": "P", "columns": COLUMNS, "rows": ROWS}]}),
    "json_rows": json.dumps({"preview": False, "fields": ["_time", "eventId"], "rows": ROWS}),
    "ES|QL": json.dumps({"is_partial": False, "columns": COLUMNS, "values": ROWS}, indent=1),
    "a list under any key": json.dumps({"count": 4, "links": [{"a": 1}], "stuff": RECORDS}),
    "a list further down": json.dumps({"reply": {"total": 4, "stuff": RECORDS}}),
    "ids under any key": json.dumps({"count": 4, "stuff": IDS}),
    "objects that have run together": "".join(map(raw, IDS)) + "\n",
    "a multivalue field": splunk({"preview": False, "result": {"eventId": [*map(str, IDS)]}}),
    "a merged _raw": splunk({"preview": False, "result": {"_raw": MERGED}}),
    "a merged _raw, of which one id was extracted": json.dumps({**RECORDS[0], "_raw": MERGED}),
    "the same on one line": json.dumps({**RECORDS[0], "_raw": MERGED.replace("\n", " ")}),
    "a multivalue cell": f'eventId,x\n"{IDS[0]}\n{IDS[1]}",1\n"{IDS[2]}, {IDS[2]}",1\n42,1\n',
    "behind Fluentd's time and tag": text_lines("2026-05-13T16:29:59+00:00\trsa.user\tRAW"),
    "behind Fluent Bit's": text_lines("rsa.user: [1778689799.000000000, RAW]"),
    "as Forward has it": text_lines('["rsa.user", 1778689799, RAW]'),
    "Fluent Bit's stdout": table("", '[0] rsa.user: [[1.0, {{}}], {{"eventId"=>"{id}"}}]').lstrip(),
    "CEF": text_lines("CEF"),
    "CEF from rsyslog": "May 13 16:29:58 host cron: rotated /var/a.log\n"
    + text_lines("2026-05-13T16:29:59.1+00:00 host userevents CEF"),
    "CEF as on the wire": text_lines('187 <134>1 2026-05-13T16:29:59Z host app - - [a b="c"] CEF'),
    "CEF in a message": lines(lambda id_: {"message": cef(id_)}),
    "CEF in CSV": "_time,_raw\n"
    + "".join('1,"{}"\n'.format(cef(id_).replace('"', '""')) for id_ in IDS),
    "CEF that a SIEM has parsed": table("DeviceVendor,ExternalID", "RSA,{id}"),
    "ArcSight": table("Name,Device External ID,External ID", "x,7,{id}"),
    "Logstash's CEF codec": lines(lambda id_: {"cef": {"external_id": str(id_)}}),
    "Sentinel's CEF table": table("DeviceExternalID,ExternalID,ExtID", "7,,{id}"),
    "QRadar": json.dumps({"events": [{"qid": 7, "utf8_payload": cef(id_)} for id_ in IDS]}),
    "Wazuh": lines(lambda id_: {"id": "1778689799.1", "full_log": f"May 13 host {cef(id_)}"}),
    "OpenTelemetry": lines(lambda id_: {"body": raw(id_)}),
    "logcli": text_lines('2026-05-13T16:29:59+02:00 {log="user"}   RAW'),
    "logcli in colour": text_lines("\x1b[34m2026-05-13T16:29:59Z\x1b[0m \x1b[31m{} \x1b[0m RAW"),
    "logcli after | json": text_lines(r'2026-05-13T16:29:59Z {a="{", b="\"}", log="x"} RAW'),
    "logcli's jsonl": lines(lambda id_: {"labels": {"log": "user"}, "line": raw(id_)}),
    "a rounded id beside the exact one": lines(lambda id_: {"eventId": 4e18, "_raw": raw(id_)}),
    "rows before columns": json.dumps({"schema": COLUMNS, "datarows": ROWS}, sort_keys=True),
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
    return verdict(path, id_field)[0]


def verdict(path, id_field=None, missing=(1,)):
    """The ids, and the warnings that come with calling some other id missing."""
    files = Files(str(path), id_field)
    ids = [id_ for some in files.ids([], ALL_TIME) for _, id_ in some]
    files.caveats.before_calling_missing(missing)
    return ids, " ".join(files.caveats.warnings)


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


def test_id_field_chooses_the_field(tmp_path):
    for text in (
        lines(lambda id_: {"eventId": 4625, "event": {"id": id_}}),
        table("EventID,event.id", "4625,{id}"),
    ):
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
        read(tmp_path / "export", form.format(spelt) * 10)


def test_one_id_that_looks_rounded_by_chance_is_read(tmp_path):
    assert read(tmp_path / "export", "4360826929760658432\n") == [4360826929760658432]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no event id"),
        (b"[]", "no event id"),
        (b"eventId\n", "no event id"),
        (b"<html>Sign in</html>", "no event id"),
        (bytes(range(256)) * 9, "no event id"),
        (b'{"eventId":4.360826929760658e18}', "rounded"),
        (b'[{"eventId":1},{"eventId"', "cut short"),
        (b'{"timed_out":true,"hits":{"hits":[{"_id":"1"}]}}', "partial answer"),
        (b"PK\x03\x04", "workbook"),
        (lzma.compress(random.Random(1).randbytes(9999)), "neither text nor gzip"),
        (b'{"eventId":1}\n{"eventId":2,"us', "No verdict.*cut short"),
        (b'{"eventId":1}\n{"even\n{"eventId":3}\n', "No verdict.*cut short"),
        (b'ser":"x"}\n{"eventId":3}\n', "No verdict.*cut short"),
        (b'{"results":[{"eventId":1},{"eventId":2}', "cut short"),
        (b'eventId,note\n1,x\n2,"cut', "No verdict.*quotation marks"),
        (b"CEF:0|a|b|1|2|c|1|externalId=1\nCEF:0|a|b", "No verdict.*cut short"),
        (b"CEF:0|a|b|1|2|externalId=1|1|suser=a externalId\\=2\n", "no event id"),
        (b'{"columns":["eventId"],"values":[[1,2,3]]}', "not columnar"),
        (gzip.compress(b"1\n" * 9999)[:-9], "file is whole"),
        (b"[" * 9 + b'{"a":' * 99_999, "too deeply"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_used_is_refused(tmp_path, data, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path / "export", data)


@pytest.mark.parametrize("start", [b"", b'[{"a":"'])
def test_a_record_beyond_the_limit_is_refused(tmp_path, monkeypatch, start):
    assert "32 MiB" in str(text_blocks.TooLong())
    monkeypatch.setattr(text_blocks, "LONGEST_RECORD", 1 << 20)
    with pytest.raises(UsageError, match="limit of 1 MiB"):
        read(tmp_path / "export", start + b"1" * (3 << 20))


@pytest.mark.parametrize("row", ["1," * (3 << 20), '1,"' + ("x" * 999 + "\n") * 5000], ids=len)
def test_a_row_beyond_the_limit_is_refused(tmp_path, row):
    with pytest.raises(UsageError, match="row is longer than the limit of 4 MiB"):
        read(tmp_path / "export", f"eventId,note\n{row}\n")


@pytest.mark.parametrize("quoted", [(10, 61), (10,), (10, 11), (10, 250), (299,)], ids=str)
@pytest.mark.parametrize("form", ["{name}\t{id}\tx", "x\t{id}\t{name}", "{name},{id},x"])
def test_a_value_that_begins_with_a_quotation_mark_swallows_no_rows(tmp_path, form, quoted):
    ids = [IDS[0] + n for n in range(300)]
    rows = [form.format(id=ids[n], name='"bob' if n in quoted else "ann") for n in range(300)]
    text = "\n".join([form.format(id="eventId", name="user"), *rows, ""])
    if "," in form and quoted == (299,):  # This cannot be told from a file that was cut off.
        with pytest.raises(UsageError, match=r"No verdict.*quotation marks"):
            read(tmp_path / "export", text)
    else:
        assert read(tmp_path / "export", text) == ids


def test_a_cell_with_lines_that_look_like_rows_is_one_cell(tmp_path):
    (file := tmp_path / "export").write_text(f'eventId,note\n1,"x\n{IDS[0]},y"\n2,z\n')
    assert verdict(file)[0] == [1, 2]
    with pytest.raises(UsageError, match=f"No verdict.*holds the event {IDS[0]}"):
        verdict(file, missing=IDS)


def test_a_line_of_many_records_is_searched_for_its_end_once():
    class Text(str):
        searches = 0

        def find(self, *arguments):
            self.searches += 1
            return super().find(*arguments)

    text = Text("May 13 16:29:59 host app: " + "".join(map(raw, range(2000))))
    assert (len(list(records_in(text, None))), text.searches) == (2000, 1)


def reply(records, total, relation="eq", **more):
    found = [{"_source": record} for record in records]
    hits = {"total": {"value": total, "relation": relation}, "hits": found}
    return json.dumps({**more, "hits": hits}) + "\n"


def message(level, text):
    return {"preview": False, "lastrow": True, "messages": [{"type": level, "text": text}]}


TABLE = {"columns": COLUMNS, "rows": ROWS}
TOO_LARGE = {"code": "PartialError", "details": [{"innererror": {"message": "Too large"}}]}
PARTIAL = {
    "ERROR": (splunk(*RESULTS, message("ERROR", "A peer is down.")), "ERROR: A peer is down"),
    "FATAL alone": (json.dumps({"messages": [{"type": "FATAL", "text": "Bad"}]}), "FATAL: Bad"),
    "WARN": (splunk(*RESULTS, message("WARN", "Results may be incomplete")), "may be incomplete"),
    "first hits": (reply(RECORDS, 117), "only 4 of the 117"),
    "uncounted hits": (reply(RECORDS, 4, "gte"), "only 4 of the 5 or more"),
    "one of two searches": (reply(RECORDS, 4) + reply(RECORDS[:1], 2), "fewer results than"),
    "several searches": (f'{{"responses":[{reply(RECORDS, 5)}]}}', "only 4 of the 5"),
    "a scroll that broke": (
        reply(RECORDS, 4) + '{"error":{"reason":"No search context"},"status":404}',
        "No search context",
    ),
    "Log Analytics": (json.dumps({"tables": [TABLE], "error": TOO_LARGE}), "Too large"),
    "ES|QL": (json.dumps({**TABLE, "is_partial": True}), "partial answer"),
    "RSA's first page": (json.dumps({"totalElements": 9, "elements": RECORDS}), "4 of the 9"),
    "a next page": (json.dumps({"value": RECORDS, "nextLink": "https://a"}), "next page"),
}


@pytest.mark.parametrize("block", [60, 1 << 20])
@pytest.mark.parametrize("name", PARTIAL)
def test_a_source_that_says_it_is_partial_gives_no_verdict(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(text_blocks, "BLOCK", block)
    monkeypatch.setattr(json_stream, "ITEMS_IN_A_PIECE", 1)
    text, said = PARTIAL[name]
    with pytest.raises(UsageError, match=said):
        read(tmp_path / "export", text)


def test_the_pages_of_a_search_add_up(tmp_path):
    pages = [reply(RECORDS[:3], 4), reply(RECORDS[3:], 4), reply([], 4)]
    assert read(tmp_path / "export", "".join(pages)) == IDS
    (folder := tmp_path / "pages").mkdir()
    for number, page in enumerate(pages):
        (folder / f"{number}.json").write_text(page)
    assert verdict(folder) == (IDS, "")
    linked = [{"value": RECORDS, "nextLink": "https://a"}, {"value": [], "nextLink": None}]
    assert read(tmp_path / "export", "\n".join(map(json.dumps, linked))) == IDS


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (splunk(*RESULTS, end=False), "lastrow"),
        (splunk(*RESULTS, message("WARN", "Slow disk")), "Slow disk"),
        ("eventId,a,b\n1,x,y\n2,x", "shorter than its header"),
        (text_lines("CEF").rstrip(), "no line break"),
        ("1\n" * 10_000, "exactly 10,000"),
        (SHAPES["raw"] + '{"error":{"message":"x"},"ports":[80]}', "1 of its records have no id"),
    ],
    ids=lambda value: value[:20],
)
def test_what_may_be_partial_is_warned_of(tmp_path, text, warning):
    (tmp_path / "export").write_text(text)
    assert warning in verdict(tmp_path / "export")[1]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_whole_source_earns_no_warning(tmp_path, shape):
    (tmp_path / "export").write_bytes(SHAPES[shape].encode())
    if not shape.startswith(("Kibana", "CEF from", "Splunk")):  # these have other rows, or no end
        assert verdict(tmp_path / "export") == (IDS, "")


@pytest.mark.parametrize(
    "text",
    ['{"eventId":1}\n{"old":{"key":"ID"}}\n', "eventId,key\n1,x\n,ID\n", "1\nx,ID\n"],
)
def test_an_id_in_an_unknown_place_is_not_called_missing(tmp_path, text):
    (file := tmp_path / "export").write_text(text.replace("ID", str(IDS[0])))
    assert verdict(file, missing=IDS[1:])[0] == [1]
    with pytest.raises(UsageError, match=f"No verdict.*holds the event {IDS[0]}"):
        verdict(file, missing=IDS)


@pytest.mark.parametrize(
    "shape",
    [
        "Log Analytics",
        "json_rows",
        "ES|QL",
        "hits",
        "a list further down",
        "Splunk's job",
        "rows before columns",
    ],
)
def test_a_wrapped_list_is_taken_apart_anywhere(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(json_stream, "ITEMS_IN_A_PIECE", 2)
    for size in range(70, 110):
        monkeypatch.setattr(text_blocks, "BLOCK", size)
        assert read(tmp_path / "export", SHAPES[shape]) == IDS


@pytest.mark.parametrize("order", [("columns", "rows"), ("rows", "columns")])
def test_a_wrapped_list_is_never_held_whole(tmp_path, monkeypatch, order):
    monkeypatch.setattr(text_blocks, "BLOCK", 20_000)
    monkeypatch.setattr(json_stream, "ITEMS_IN_A_PIECE", 50)
    rows = [["x" * 1500, number] for number in range(3000)]
    content = {name: {**TABLE, "rows": rows}[name] for name in order}
    (file := tmp_path / "export").write_text(json.dumps({"tables": [content]}))
    tracemalloc.start()
    count = sum(map(len, Files(str(file), None).ids([], ALL_TIME)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 3000 and peak < file.stat().st_size / 4


@pytest.mark.parametrize("junk", [b"<html>Sign in</html>", b"PK\x03\x04", b'[{"eventId":', None])
def test_a_file_in_a_folder_that_is_not_understood_leaves_a_doubt(tmp_path, junk):
    (tmp_path / "1.json").write_text(SHAPES["raw"])
    (tmp_path / "2.csv").write_text("_time,eventId\n")
    (tmp_path / "README.txt").write_text("Exports of May")
    assert verdict(tmp_path) == (IDS, "")
    if junk:
        (tmp_path / "3.json").write_bytes(junk)
    else:
        (tmp_path / "3.json").symlink_to("unmounted")
    with pytest.raises(UsageError, match=r"No verdict.*3\.json.*move it out"):
        verdict(tmp_path)


def test_links_to_folders_are_followed_once(tmp_path):
    (cold := tmp_path / "cold").mkdir()
    (cold / "may").write_text(SHAPES["raw"])
    (folder := tmp_path / "exports").mkdir()
    (folder / "old").symlink_to(cold)
    (cold / "back").symlink_to(folder)
    assert verdict(folder) == (IDS, "")
