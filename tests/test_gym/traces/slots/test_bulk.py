"""The bulk reader gives what the line-by-line one gives, or leaves the file to it."""

import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aoi_gym import InputError
from aoi_gym.traces import LogWarning, pipeline, read_trace
from aoi_gym.traces.slots import bulk, collecting, values

RNG = np.random.default_rng(0)
ROWS = [
    f"{i * 5 // 4},{RNG.choice(['a', 'B'])},{RNG.normal(-85, 5):.4f},{RNG.choice(['ok', 'lost'])}"
    for i in range(6000)
]
CLEAN = "seq,kind,rssi,status\n" + "\n".join(ROWS) + "\n"
READINGS = (
    {"sequence": "seq"},
    {"delivered": 4},
    {"signal": "rssi", "above": -85},
    {"sequence": 1, "where": {2: "b"}},
)


def late(row):
    return CLEAN.replace(ROWS[5000], f"{row}\n{ROWS[5000]}")


FILES = {
    "clean": (CLEAN, True),
    "gzip": (gzip.compress(CLEAN.encode()), True),
    "crlf and a title": ("\ufeffLink log\n\n" + CLEAN.replace("\n", "\r\n"), True),
    "quotes": (CLEAN.replace(",a,", ',"a",'), True),
    "spaces": (CLEAN.replace(",", " "), True),
    "blank rows": (late("\n"), True),
    "cr": (CLEAN.replace("\n", "\r"), False),
    "padded": (CLEAN.replace(",", "  "), False),
    "decimal commas": (CLEAN.replace(",", ";").replace(".", ","), False),
    "quoted blanks": (CLEAN.replace(",", " ") + '""   \n   \n', False),
    "comment": (late("# 1,b,-3,ok"), False),
    "empty cells": (late(",,,"), False),
    "missing": (late("-,b,NA,"), False),
    "header again": (late("seq,kind,rssi,status"), False),
    "bad cell": (late("x,b,y,z"), False),
    "wild number": (late("999999999,b,-85,ok"), False),
    "open quote": (late('6250,"b,-85,ok'), False),
    "summary": (CLEAN + "Total,b,-9,1\n", False),
}


def outcome(path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            trace = read_trace(path, **options)
        except InputError as error:
            return str(error)
    return trace.delivered.tolist(), trace.missing, trace.notes, [str(w.message) for w in caught]


def compare(path, options, block):
    """Hold the readers to one outcome, and return whether the bulk reader read the file."""

    def counted(*arguments):
        results.append(original(*arguments))
        return results[-1]

    results, original, expected = [], bulk.read_bulk, outcome(path, options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "BULK_ROWS", 0)
        patch.setattr(bulk, "_BLOCK", block)
        patch.setattr(bulk, "read_bulk", counted)
        assert outcome(path, options) == expected
    return any(results)


@pytest.mark.parametrize("name", FILES)
def test_both_readers_agree(tmp_path, name):
    (text, is_clean), path = FILES[name], tmp_path / "log.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    used = [compare(path, options, 130_000) for options in READINGS]
    assert all(used) or not is_clean


# A comma stands for the separator.
ODD_LINES = [
    *("", " ", "\t", "\t\t\t\t", "\xa0", "\x1a", ",,,,", " , ,\t,,", '"",,,,', "\r", "\f"),
    *("# 1,5,a,-80,1", "  # 1,5,a,-80,1", "\t# 1,5,a,-80,1", '"# 1",5,a,-80,1', "#1,5,a,-80,1"),
    *("t,n,node,rssi,ok", "10:00:00,n,node,rssi,ok", "10:00:00,t,n,node,rssi,ok", "Total,5,a,-9,1"),
    *("1,,a,,", "1,-,a,NA,-", ",5,a,-80,1", "1,5,a,127,1", "1,5,a,-80", "1,5,a,-80,1,"),
    *('1,5,"a,-80,1', '1,5,a,-80,"1', '1,5,"a\nb",-80,1', '1,5, "a,b",1', "1,5,a\tb,-80,1"),
    *(
        "1, 5,A , -80,1",
        "1,0x5,a,1e2,ok",
        "1,5,a,inf,2",
        "1,5,a,-80,1\r1,6,a,-80,0",
        "1,5,\xe9,-8,1",
    ),
]


@st.composite
def logs(draw):
    """Return a small table with some odd lines, and how to read it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, hole = rng.integers(20, 80, 2)
    senders = rng.choice(["a" * size, "ab" * size, "a" * (size - 12) + "b" * 12])
    lines = [
        f"{i + 9 * (i > hole)},{i * 5 // 4},{senders[i]},{rng.normal(-85, 5):.2f},{rng.integers(2)}"
        for i in range(size)
    ]
    for odd in rng.choice(ODD_LINES, rng.integers(3)):
        lines.insert(rng.choice([len(lines), rng.integers(len(lines))]), odd)
    lines = ["t,n,node,rssi,ok"] * (rng.random() < 0.8) + lines
    separator, end = rng.choice([*",,;\t| "]), rng.choice(["\n", "\n", "\n", "\r\n", "\r"])
    text = end.join(lines).replace(",", separator) + str(end) * int(rng.integers(3))
    options = rng.choice([{"sequence": 2}, {"delivered": 5}, {"signal": 4, "above": -85}])
    options |= rng.choice([{}, {}, {"where": {3: "a"}}, {"lost_value": 127}])
    return "\ufeff" * (rng.random() < 0.2) + text, options, int(rng.choice([60, 500, 10_000]))


@pytest.mark.long
def test_the_readers_agree_on_results_and_warnings(tmp_path, monkeypatch):
    @settings(max_examples=200)
    @given(logs())
    def check(case):
        text, options, block = case
        path.write_bytes(text.encode())
        used.append(compare(path, options, block))

    path, used = tmp_path / "log.csv", []
    # With these, a small file takes the ways of a long one.
    monkeypatch.setattr(collecting, "GLIMPSED", 10)
    monkeypatch.setattr(collecting, "_THINNING", 10)
    monkeypatch.setattr(values, "_READINGS_AT_EACH_END", 4)
    monkeypatch.setattr(bulk, "_MOST_DISTINCT", 8)
    check()
    assert np.mean(used) > 0.25


@pytest.mark.parametrize("bulk_rows", [0, 10**9])
@pytest.mark.parametrize("later", [100, 5000])
def test_a_sender_whose_rows_all_come_later_is_noticed(read, monkeypatch, bulk_rows, later):
    monkeypatch.setattr(pipeline, "BULK_ROWS", bulk_rows)
    with pytest.warns(LogWarning, match="the column node has 2 values"):
        read("node,ok\n" + "a,1\na,0\n" * 2600 + "b,1\n" * later, delivered="ok")
