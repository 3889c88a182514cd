"""The bulk reader gives what the line-by-line one gives, or leaves the file to it."""

import gzip
import warnings

import numpy as np
import pytest

from aoi_gym import InputError
from aoi_gym.traces import pipeline
from aoi_gym.traces.slots import bulk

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
    "comment": (late("# 1,b,-3,ok"), False),
    "empty cells": (late(",,,"), False),
    "missing": (late("-,b,NA,"), False),
    "header again": (late("seq,kind,rssi,status"), False),
    "bad cell": (late("x,b,y,z"), False),
    "wild number": (late("999999999,b,-85,ok"), False),
    "open quote": (late('6250,"b,-85,ok'), False),
    "summary": (CLEAN + "Total,b,-9,1\n", False),
}


@pytest.mark.parametrize("name", FILES)
def test_both_readers_agree(read, monkeypatch, name):
    def outcomes():
        for options in READINGS:
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    trace = read(text, **options)
                yield trace.delivered.tolist(), trace.missing, trace.notes, len(caught)
            except InputError as error:
                yield str(error)

    def counted(*arguments):
        results.append(original(*arguments))
        return results[-1]

    (text, is_clean), results, original = FILES[name], [], bulk.read_bulk
    expected = list(outcomes())
    monkeypatch.setattr(pipeline, "BULK_ROWS", 10)
    monkeypatch.setattr(bulk, "_BLOCK", 130_000)
    monkeypatch.setattr(bulk, "read_bulk", counted)
    assert list(outcomes()) == expected
    assert not is_clean or [one is not None for one in results] == [True] * len(READINGS)
