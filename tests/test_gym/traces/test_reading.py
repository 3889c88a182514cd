import tracemalloc

import numpy as np
import pytest

from aoi_gym import InputError
from aoi_gym.traces import LogWarning, read_trace

CLEAN = """slot,node,rssi,status
1,Côte,-84.5,ok
2,Côte,-90.25,lost
3,other,-70,ok
4,Côte,-85,ok
5,Côte,-85.5,lost
"""
FLAGS = [1, 0, 1, 1, 0]


def flags(trace):
    return trace.delivered.astype(int).tolist()


SAVED = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",", "    "),
    "quoted decimal commas": CLEAN.replace("-84.5", '"-84,5"')
    .replace("-90.25", '"-90,25"')
    .replace("-85.5", '"-85,5"'),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Status of the link, day 3\n\n" + CLEAN,
    "padded title": "Link log,,,\n,,,\n" + CLEAN,
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "upper case": CLEAN.upper(),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "comments": "# " + CLEAN.replace("3,other", "# a note\n3,other"),
    "header twice": CLEAN.replace("4,C", "slot,node,rssi,status\n4,C"),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_log_reads_the_same_however_it_was_saved(read, form):
    for options in (
        {"delivered": "Status"},
        {"delivered": 4},
        {"signal": "rssi", "above": -85},
        {"signal": "3", "above": -85},
    ):
        trace = read(SAVED[form], **options)
        assert (flags(trace), trace.missing) == (FLAGS, 0)
    assert flags(read(SAVED[form], sequence="slot", where={"node": "côte"})) == [1, 1, 0, 1, 1]


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252", "latin-1"])
def test_encodings(read, codec):
    assert flags(read(CLEAN, codec, sequence="slot", where={2: "Côte"})) == [1, 1, 0, 1, 1]


def test_another_code_page_is_asked_for(read):
    text = "Приём\n1\n0\n"
    with pytest.raises(InputError, match="--encoding"):
        read(text, "cp1251", delivered="Приём")
    assert flags(read(text, "cp1251", delivered="Приём", encoding="cp1251")) == [1, 0]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (CLEAN.partition("\n")[2], {"delivered": 4}, FLAGS),
        ("ok\nok\nlost\n", {"delivered": 1}, [1, 1, 0]),
        ("delivered\n1\n0.0\n", {"delivered": 1}, [1, 0]),
        ("slot,ok\n1,ok\n2,lost\n", {"delivered": 2}, [1, 0]),
        ("TRUE\nFalse\n\n\n", {"delivered": 1}, [1, 0]),
        ("-85\n-84,5\n-85,5\n", {"signal": 1, "below": -85}, [1, 0, 1]),
        ("noise\n-84,5\n-85,5\n", {"signal": "noise", "below": -85}, [0, 1]),
        ("noise,node\n-85,5\n-84,5\n", {"signal": 1, "above": -85}, [1, 1]),
        ("-85,5\n-84,5\n", {"signal": 1, "above": -85, "separator": ";"}, [0, 1]),
        ("1.000000e+01\n1.200000e+01\n", {"sequence": 1}, [1, 0, 1]),
        ("t,rssi\n1,-70 dBm\n2,-95dBm\n", {"signal": 2, "above": -85}, [1, 0]),
        ("t,x\n1,-70\n2,\n\n3,-70\n", {"signal": "x", "above": -85, "missing": "lost"}, [1, 0, 1]),
        ("0x0A\n12.0\n", {"sequence": 1}, [1, 0, 1]),
    ],
)
def test_small_and_headerless_logs(read, text, options, expected):
    assert flags(read(text, **options)) == expected


@pytest.mark.parametrize("column", [2, "ok"])
def test_missing_values_are_counted_and_are_not_losses(read, column):
    trace = read("t,ok\n1,-\n2,1\n3,\n4,N/A\n5,0\n6\n7,1\n8,1\n", delivered=column)
    assert (flags(trace), trace.missing) == ([1, 0, 1, 1], 4)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN.replace("lost", "maybe"), {"delivered": "status"}, "line 3: 'maybe' is not 0/1"),
        (CLEAN, {"delivered": "rssi"}, "line 2: '-84.5' is not"),
        (CLEAN, {"delivered": "stats"}, "did you mean 'status'"),
        (CLEAN, {"delivered": 5}, "no column 5"),
        (CLEAN, {"delivered": 0}, "positive integer"),
        (CLEAN, {"delivered": 4, "where": {"node": "x"}}, "no row matches"),
        (CLEAN.replace(".", ","), {"signal": "rssi", "above": 0}, "line 2 has 5 cells"),
        ("a;a\n1;0\n", {"delivered": "a"}, "two columns"),
        ("-85,5\n-84,5\n", {"signal": 1, "above": 0}, "line 1: .* one number or two columns"),
        ("x;y\n1.5;0\n1,234;0\n", {"signal": "x", "above": 0}, "line 3: .* decimal mark"),
        ("n;y\n999;0\n1.000;0\n", {"sequence": "n"}, "line 3: .* thousands"),
        ("n\n1\n2\n4000000000\n3\n", {"sequence": "n"}, "line 4: .* from 2 to 4000000000"),
        ('ok,note\n1,"open\n0,x\n1,y\n', {"delivered": "ok"}, "close its quotes"),
        ("t,x\n1,-80\n2,-90\nTotal,-170\n\n", {"signal": 2, "below": -85}, "line 4: .* summary"),
        ("n\n1.23457E+11\n", {"sequence": "n"}, "line 2: .* not a sequence number"),
        ("ping\n" + "from gw seq=1\n" * 9, {"sequence": 3}, "line 3: 'seq=1'"),
        (",".join("10" * 50), {"delivered": 1}, "all 100 values"),
        ("", {"delivered": 1}, "no rows"),
        ("1" * 200_000, {"delivered": 1}, "line 1 is past"),
        ("PK\3\4\0\0", {"delivered": 1}, "not a text file"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_memory_follows_the_column_not_the_file(tmp_path):
    path, rows = tmp_path / "wide.csv", 100_000
    path.write_text("".join(f"{i},{'x' * 200},{i % 2}\n" for i in range(rows)))
    tracemalloc.start()
    trace = read_trace(path, delivered=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.sum(trace.delivered) == rows / 2
    assert peak < 1_000_000


@pytest.mark.parametrize(
    "again",
    ["t,n,ok", "10:00:02,N,OK", "10:00:02,t,n,ok", "[10:00:02.5] t,n,ok", "10:00:02.5 -> t,n,ok"],
)
def test_a_repeated_header_is_no_row(read, again):
    text = f"t,n,ok\n10:00:00,0,1\n{again}\n10:00:02,2,0\n10:00:03,3,0\n"
    assert flags(read(text, sequence="n")) == [1, 0, 1, 1]
    assert flags(read(text, time="t", period="1s")) == [1, 0, 1, 1]
    assert flags(read(text, delivered="ok")) == flags(read(text, delivered=3)) == [1, 0, 0]


def test_spaces_with_decimal_commas(read):
    text = "7 1 21,5 3,1\n7 2 20,5 3,0\n7 4 19 2,9\n"
    with pytest.warns(LogWarning, match="'21,5' as one number.* --separator space"):
        assert flags(read(text, sequence=2)) == [1, 1, 0, 1]
    assert flags(read("node n heat volts\n" + text, signal=3, above=20.2)) == [1, 1, 0]
    assert flags(read("day,ok\nday 1,1\nday 2,0\n", delivered=2)) == [1, 0]
    assert flags(read("2024-05-01 10:00:00,1\n2024-05-01 10:00:01,0\n", delivered=2)) == [1, 0]
    with pytest.warns(LogWarning, match="split at its commas"):
        assert flags(read("day 1,1\nday 2,0\n", delivered=2)) == [1, 0]
