from datetime import datetime, timedelta

import numpy as np
import pytest

from aoi_gym import InputError
from aoi_gym.traces import LogWarning

SLOTS = [0, 1, 2, 5, 6, 30, 31, 33]
FLAGS = [slot in SLOTS for slot in range(34)]


def log(form, start=datetime(2024, 12, 31, 23, 59, 50)):
    times = (start + timedelta(seconds=2 * slot) for slot in SLOTS)
    cells = (form(time) if callable(form) else time.strftime(form) for time in times)
    return "when;rssi\n" + "".join(f"{cell};-70\n" for cell in cells)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%f123Z",
        "%Y-%m-%d %H:%M:%S,250 UTC",
        "%Y/%m/%d %H:%M:%S",
        "%Y.%m.%d_%H.%M.%S",
        "%Y%m%dT%H%M%S",
        "%Y-%m-%d-%H-%M-%S",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d %b %Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S CET %Y",
        "[%d/%b/%Y:%H:%M:%S +0100]",
        "%b %d %H:%M:%S",
        "%H:%M:%S",
        "%H:%M:%S.%f",
        "%I:%M:%S %p",
        "%M:%S.120",
        lambda time: (
            time.isoformat() + "+01:00"
            if time.year == 2024
            else (time + timedelta(hours=1)).isoformat() + "+02:00"
        ),
    ],
)
def test_every_spelling_crosses_midnight_alike(read, form):
    header, *rows = log(form).splitlines(keepends=True)
    for order in (rows, rows[::-1]):
        trace = read("".join([header, *order]), time="when", period="2s")
        assert trace.delivered.tolist() == FLAGS


@pytest.mark.parametrize(("unit", "scale"), [("s", 1), ("ms", 10**3), ("ns", 10**9)])
def test_numbers_need_their_unit(read, unit, scale):
    text = "".join(f"{(1_700_000_000 + 2 * slot) * scale}\n" for slot in SLOTS)
    assert read(text, time=1, time_unit=unit, slot=timedelta(seconds=2)).delivered.tolist() == FLAGS
    with pytest.raises(InputError, match="--time-unit"):
        read(text, time=1, slot="2s")


def test_an_ambiguous_day_and_month_is_asked_about(read):
    text = log("%d/%m/%Y %H:%M:%S", datetime(2024, 3, 4, 23, 59, 50))
    with pytest.raises(InputError, match="ambiguous; give --date-order dmy or mdy"):
        read(text, time=1, period="2s")
    assert read(text, time=1, period="2s", date_order="dmy").delivered.tolist() == FLAGS
    one_day = read(log("%d/%m/%Y %H:%M:%S", datetime(2024, 3, 4)), time=1, period="2s")
    assert "changes no gap" in one_day.notes[0]


def test_a_drifting_clock_does_not_add_up(read):
    flags = np.append(np.random.default_rng(0).random(3000) < 0.7, True)
    text = "".join(f"{slot * 1.004:.3f}\n" for slot in np.flatnonzero(flags))
    assert np.array_equal(
        read(text, time=1, time_unit="s", period="1s").delivered, flags[flags.argmax() :]
    )
    assert len(read(text, time=1, time_unit="s", slot="1s").delivered) > len(flags) + 10
    with pytest.warns(LogWarning, match="do not fit a period of 700ms"):
        read(text, time=1, time_unit="s", period="0.7s")


@pytest.mark.parametrize(
    ("missing", "expected", "sent"),
    [("skip", [1, 1, 0], None), ("lost", [1, 1, 0, 0], None), ("idle", [1, 1, 0, 0], [1, 1, 0, 1])],
)
def test_values_go_into_their_slots(read, missing, expected, sent):
    text = "t,ok\n0.0,1\n0.1,0\n0.15,1\n0.3,0\n"
    trace = read(text, delivered="ok", time="t", time_unit="s", slot="100ms", missing=missing)
    assert (trace.delivered.tolist(), trace.missing) == (expected, 1)
    assert sent == (None if trace.sent is None else trace.sent.tolist())


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t\n10:00:00\nsoon\n", {"period": "1s"}, "line 3: 'soon' is not a time stamp"),
        (
            "t\n10:00:00\n10:00:01\n10:00:02\n09:00:03\n",
            {"period": "1s"},
            "line 5: the time goes back",
        ),
        ("t\n10:00:00\n11:00:00\n", {"slot": "1ms"}, "line 3: .* --max-gap"),
        ("t\n10:00:00\n", {"slot": "10"}, "with its unit"),
        ("t\n10:00:00\n", {}, "one of --period and --slot"),
        ("t\n10:00:00\n", {"slot": "1s", "sequence": 1}, "leave out"),
    ],
)
def test_what_is_wrong_is_named(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, time="t", **options)


@pytest.mark.parametrize(
    "form", ["%a %b %d %H:%M:%S {} %Y", "%Y-%m-%d %H:%M:%S {}", "%I:%M:%S %p {}"]
)
@pytest.mark.parametrize(
    ("zones", "hours"),
    [("CET CEST", 1), ("CDT CST", -1), ("GMT BST", 1), ("UTC JST", 9), ("GMT+1 GMT+2", 1)],
)
def test_a_change_of_zone_is_no_outage(read, form, zones, hours):
    def stamp(time):
        is_later = time.hour > 1
        return (time + is_later * timedelta(hours=hours)).strftime(
            form.format(zones.split()[is_later])
        )

    text = log(stamp, datetime(2024, 3, 31, 1, 59, 50))
    assert read(text, time=1, period="2s").delivered.tolist() == FLAGS


@pytest.mark.parametrize("other", ["IST", "XYZT"])
def test_an_ambiguous_zone_matters_only_beside_another(read, other):
    text = f"t\n10:00:00 {other}\n10:00:02 {other}\n"
    assert read(text, time="t", period="1s").delivered.tolist() == [1, 0, 1]
    with pytest.raises(InputError, match=f"{other}, UTC.* ambiguous"):
        read(text + "10:00:03 UTC\n", time="t", period="1s")


@pytest.mark.parametrize("cell", ["1e9999999", "-1e" + "9" * 30, "9" * 5000], ids=range(3))
def test_a_huge_number_is_no_time(read, cell):
    with pytest.raises(InputError, match="line 3: .* too large to be a time"):
        read(f"t\n1e-{'9' * 30}\n{cell}\n", time="t", time_unit="s", period="1s")


def test_a_zone_that_changes_in_a_column_of_its_own_is_warned_of(read):
    with pytest.warns(LogWarning, match="the column 2 changes the time zone"):
        read("01:58:00 CET 1\n01:59:00 CET 1\n03:00:00 CEST 1\n", time=1, period="1min")


def test_the_hour_that_clocks_skip_is_warned_of_without_a_zone(read):
    def stamp(time):
        return (time + timedelta(hours=time.hour > 1)).isoformat()

    with pytest.warns(LogWarning, match="an hour is missing before 3:00"):
        read(log(stamp, datetime(2024, 3, 31, 1, 59, 50)), time=1, period="2s", max_gap=2000)
    monday = log(stamp, datetime(2024, 3, 25, 1, 59, 50))
    assert len(read(monday, time=1, period="2s", max_gap=2000).delivered) == 1834
