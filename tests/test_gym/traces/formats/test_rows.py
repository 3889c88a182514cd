import gzip
import json
import re

import pytest

from aoi_gym import InputError
from aoi_gym.traces.formats import patterns, sources

RECORDS = [
    {"end_device": {"id": name}, "up": {"fCnt": count, "rx": [{"rssi": -90 - count}]}}
    for name, count in (("a", 1), ("b", 7), ("a", 2), ("a", 4))
]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        json.dumps({"total": 4, "result": RECORDS}),
        "\n\n".join(map(json.dumps, RECORDS)),
        "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    ],
    ids=range(5),
)
def test_json_has_dotted_paths_as_columns(read, text, pack):
    data, where = pack(text.encode()), {"end_device.id": "A"}
    assert read(data, sequence="up.fCnt", where=where).delivered.tolist() == [1, 1, 0, 1]
    assert read(data, signal="up.rx[0].rssi", above=-92).delivered.tolist() == [1, 0, 1, 0]
    with pytest.raises(InputError, match="did you mean 'up.fcnt'"):
        read(data, sequence="fcnt")


def test_absent_and_null_values_are_missing(read):
    trace = read('{"ok": true}\n{}\n{"ok": null}\n{"ok": 0}\n', delivered="ok", missing="lost")
    assert (trace.delivered.tolist(), trace.missing) == ([1, 0, 0, 0], 2)
    assert read("[1, 0, true]", delivered=1).delivered.tolist() == [1, 0, 1]


def test_a_pattern_makes_columns(read):
    text = "[0.5] boot\n[1.0] rx n=1 from 3\n[1.1] rx n=9 from 4\n[3.0] rx n=3 from 3\n"
    options = {"pattern": r"\[(?P<t>.*)\] rx n=(?P<n>\d+) from (?P<node>\d)", "where": {"node": 3}}
    assert read(text, sequence="n", **options).delivered.tolist() == [1, 0, 1]
    assert read(text, time="t", time_unit="s", period="1s", **options).delivered.tolist() == [
        1,
        0,
        1,
    ]


@pytest.mark.parametrize(("column", "kind"), [("seq", "kind"), (2, 1)])
def test_where_copes_with_ragged_rows(read, column, kind):
    text = "kind,seq,rssi\nboot\nrx,1,-70\n" + "status,battery,3.1,V,ok\n" * 5 + "rx,3,-71\n"
    assert read(text, sequence=column, where={kind: "rx"}).delivered.tolist() == [1, 0, 1]


def packed(data):
    """Leave the time out of the header, or two test processes could name a case differently."""
    return gzip.compress(data, mtime=0)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ('{"n": 1}\n{"n": 2}\n{"n": ', {}, "line 3 is not JSON"),
        ('[{"n": 1}, {"n": "x"}]', {}, "record 2: 'x'"),
        ("n=1\n", {"pattern": "(?P<n>x)"}, "no line matches"),
        ("n=1\n", {"pattern": "(?P<m>1)"}, "no group 'n'; it has: m"),
        ("n=1\n", {"pattern": "(1"}, "not a regular expression"),
        (packed(b"n\n1\n" * 999)[:-20], {}, "cut short"),
        (packed(b"1" * 1_000_000), {}, "line 1 is past"),
        (b"PK\3\4\0\0[Content_Types].xml", {}, "a spreadsheet; save its sheet as CSV"),
        (b"\xd0\xcf\x11\xe0\0\0", {}, "a spreadsheet"),
        (b"\xd4\xc3\xb2\xa1\2\0", {}, "packet capture; export .* tshark"),
        (packed(b"\n\r\r\n\x1c\0\0\0"), {}, "packet capture"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_wrong_is_named(read, data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, sequence="n", **options)


def test_the_limit_on_rows_is_on_what_gzip_unpacks_to(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_SLOTS", 10_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(gzip.compress(b"\n" * 1_000_000), delivered=1)


@pytest.mark.parametrize("line", ["\n", " \t\n", ",\n", "# a note\n"])
@pytest.mark.parametrize("start", ["n,x\n1,1\n", '{"n": 1}\n{"n": 2}\n'])
def test_endless_lines_without_data_are_refused(read, monkeypatch, start, line):
    monkeypatch.setattr(sources, "MAX_BLANK_LINES", 100)
    with pytest.raises(InputError, match="over 100 blank lines|line 3 is not JSON"):
        read(start + line * 200, sequence="n")


def test_unpacking_stops_at_an_endless_line_below_a_header(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_DOCUMENT_CHARACTERS", 200_000)
    # Reading to the end would find that the file is cut short.
    with pytest.raises(InputError, match="line 2 is past"):
        read(packed(b"n\n" + b"1" * 3_000_000)[:-20], sequence="n")


def test_a_gzip_of_the_same_long_line_is_refused(read, monkeypatch):
    monkeypatch.setattr(sources, "_LARGE", 4_000_000)
    with pytest.raises(InputError, match="nearly the same text"):
        read(packed((b"1" + b" " * 50_000 + b"\n") * 100), delivered=1)


def test_a_pattern_that_backtracks_without_end_is_stopped(read, monkeypatch):
    monkeypatch.setattr(patterns, "MOST_SECONDS", 0.05)
    with pytest.raises(InputError, match="line 1: --pattern backtracks"):
        read("1" * 80 + "x\n", sequence="n", pattern=r"(?P<n>(\d|\d\d)+)$")


def test_a_compiled_pattern_keeps_its_flags(read):
    pattern = re.compile(r"n = (\d)", re.IGNORECASE | re.VERBOSE | re.ASCII)
    assert read("N=1\nN=\u0662\nN=3\n", sequence=1, pattern=pattern).delivered.tolist() == [1, 0, 1]
