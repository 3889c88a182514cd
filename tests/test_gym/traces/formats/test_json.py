import json

import pytest

from aoi_gym import InputError
from aoi_gym.traces import LogWarning

FLAGS = [int(i % 3 > 0) for i in range(12)]
ROWS = {str(i): {"ok": flag, "snr": i % 5} for i, flag in enumerate(FLAGS)}
BY_COLUMN = {name: {key: row[name] for key, row in ROWS.items()} for name in ("ok", "snr")}
LISTS = {name: list(column.values()) for name, column in BY_COLUMN.items()}
LAYOUTS = {
    "by column": BY_COLUMN,
    "by index": ROWS,
    "by name": {f"packet{key}": row for key, row in ROWS.items()},
    "split": {
        "columns": ["ok", "snr"],
        "index": list(ROWS),
        "data": [list(row.values()) for row in ROWS.values()],
    },
    "lists": LISTS,
    "one list": {"ok": FLAGS},
    "lists with notes": {"tags": ["a", "b"], "site": {"name": "roof"}, "run": LISTS},
    "records with notes": {"errors": [{"code": 1}], "data": {"rows": list(ROWS.values())}},
}


@pytest.mark.parametrize("style", [{}, {"indent": 1}, {"sort_keys": True}], ids=str)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_alike(read, layout, style):
    assert read(json.dumps(LAYOUTS[layout], **style), delivered="ok").delivered.tolist() == FLAGS


def test_the_keys_of_rows_are_a_column(read):
    text = '{"rssi": {"1700000000000": -80, "1700000002000": -81, "1700000003000": -82}}'
    assert read(text, time="index", time_unit="ms", period="1s").delivered.tolist() == [1, 0, 1, 1]


def test_of_several_lists_one_must_be_named(read):
    text = json.dumps({"a": [{"n": 1}, {"n": 3}], "b": [{"n": 1}, {"n": 2}, {"n": 3}]})
    with pytest.raises(InputError, match="several lists .* b.n"):
        read(text, sequence="n")
    assert read(text, sequence="a.n").delivered.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "text",
    [
        "[1e-05, 2E+1, NaN, 0.5]",
        '["0", "1", null, "1"]',
        "[[0, 7], [1, 7], [null, 7], [1, 7]]",
        "[0, 7]\n[1, 7]\n[NaN, 7]\n[1, 7]\n",
    ],
)
def test_an_array_may_hold_any_number(read, text):
    trace = read(text, signal=1, above=0.1, missing="lost")
    assert (trace.delivered.tolist(), trace.missing) == ([0, 1, 0, 1], 1)


def test_a_stamp_in_brackets_is_no_array(read):
    assert read("[0,5] 1\n[1,5] 0\n", delivered=2, separator=" ").delivered.tolist() == [1, 0]


@pytest.mark.parametrize("title", ["// saved today\n", "# a\n\n# b\n", 'si": -90}\n'])
@pytest.mark.parametrize("text", ['{"n": 1}\n# a note\n{"n": 3}\n', '[\n{"n": 1},\n{"n": 3}\n]'])
def test_a_title_above_json_is_named_and_left_out(read, title, text):
    with pytest.warns(LogWarning, match="line 1 .* not JSON"):
        assert read(title + text, sequence="n").delivered.tolist() == [1, 0, 1]


HEARD = ["ab", "ba", "b", "cba", "", "ac"] * 3
FRAMES = "".join(
    json.dumps({"n": n, "rx": [{"gw": gw, "rssi": -80 if gw == "a" else -120} for gw in heard]})
    + "\n"
    for n, heard in enumerate(HEARD)
)


@pytest.mark.parametrize("path", ["rx.*.gw", "RX[*].gw", "rx[].gw"])
def test_a_star_matches_any_element_and_the_same_one_in_each_path(read, path):
    expected, where = ["a" in heard for heard in HEARD], {path: "a"}
    assert read(FRAMES, sequence="n", where=where).delivered.tolist() == expected
    trace = read(FRAMES, signal="rx.*.rssi", above=-90, where=where, missing="lost")
    assert (trace.delivered.tolist(), trace.missing) == (expected, 6)


def test_a_star_gives_a_row_for_each_counter_of_a_batch(read):
    text = '{"got": [{"n": 1}, {"n": 2}]}\n{"got": [{"n": 4}]}\n'
    assert read(text, sequence="got.*.n").delivered.tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sequence": "n"}, r"--where 'rx\.\*\.gw="),
        ({"sequence": "n", "where": {"rx.0.gw": "a"}}, r"--where 'rx\.\*\.gw=a'"),
        ({"signal": "rx.0.rssi", "above": -90, "where": {"rx.*.gw": "a"}}, r"'rx\.\*\.rssi'"),
    ],
)
def test_the_advice_is_a_star_and_not_a_place(read, options, message):
    with pytest.warns(LogWarning, match=message):
        read(FRAMES, **options)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({}, "line 1 has 2 values"),
        ({"rx.*.gw": "z"}, "no row matches"),
        ({"rx.*.gv": "a"}, r"did you mean 'rx\.\*\.gw'"),
    ],
)
def test_a_star_that_does_not_give_one_value_is_refused(read, where, message):
    with pytest.raises(InputError, match=message):
        read(FRAMES, signal="rx.*.rssi", above=-90, where=where, missing="lost")
