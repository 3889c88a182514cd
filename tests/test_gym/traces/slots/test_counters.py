import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import InputError
from aoi_gym.traces import LogWarning, from_sequence
from aoi_gym.traces.slots import counters
from support import generators


@given(generators(), st.sampled_from([256, 1000, 2**16, 2**32]), st.booleans(), st.booleans())
def test_wraps_repeats_and_order_change_nothing(rng, size, repeated, newest_first):
    flags = np.concatenate([[True], rng.random(3000) < 0.7, [True]])
    numbers = (np.flatnonzero(flags) + size - 100) % size
    numbers = numbers.repeat(rng.integers(1, 4, len(numbers))) if repeated else numbers
    assert np.array_equal(from_sequence(numbers[:: -1 if newest_first else 1]).delivered, flags)


def test_late_rows_and_stray_repeats():
    assert from_sequence([253, 254, 0, 255, 1, 3, 2, 4]).delivered.tolist() == [True] * 8
    assert from_sequence([*range(100), 40, *range(100, 300)]).delivered.tolist() == [True] * 300


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ([*range(5000), *range(50)], "entry 5000: the sequence goes from 4999 to 0"),
        ([*range(900), *range(920, 2000), *range(50)], "from 1999 to 0; .* restarted"),
        ([1, 2, 3, 2**40], "entry 3: .* --max-gap"),
        ([1, 2, 3, 2**32 - 1, 4, 5], "entry 3"),
        ([2**40, 1, 2, 3], "entry 1"),
        ([900, 901, 0, 902, 903], "entry 2"),
        ([1.5, 2], "whole numbers"),
    ],
)
def test_restarts_and_wild_numbers_are_refused(numbers, message):
    with pytest.raises(InputError, match=message):
        from_sequence(numbers)


def test_signs_of_a_misread_log_are_noted():
    assert "multiples of 2" in from_sequence(range(0, 100, 2)).notes[0]
    assert "--where" in from_sequence([1, 1, 2, 2]).notes[0]


def test_the_user_can_settle_a_doubt():
    assert len(from_sequence([*range(600), *range(50)], wrap=700).delivered) == 750
    assert len(from_sequence([1, 2, 5000], max_gap=5000).delivered) == 5000


def test_the_ends_the_step_and_restarts():
    assert from_sequence([5, 11], first=2, last=17, step=3).delivered.tolist() == [0, 1, 0, 1, 0, 0]
    assert len(from_sequence([*range(2, 256), *range(9)], first=0, last=20).delivered) == 277
    assert len(from_sequence([*range(2, 256), *range(9)], last=299).delivered) == 298
    runs = [*range(3, 500), *range(2, 100), *range(40)]
    assert from_sequence(runs, restarts="join").delivered.tolist() == [True] * len(runs)
    assert len(from_sequence(runs, restarts="join", first=0).delivered) == 640
    for options, message in (({"first": 6}, "--first does not cover"), ({"step": 4}, "--step 4")):
        with pytest.raises(InputError, match=message):
            from_sequence([5, 11], **options)


def test_a_wrap_that_could_be_a_restart_is_doubted():
    numbers = [*range(300), *range(400, 930), *range(100)]
    with pytest.warns(LogWarning, match="--restarts join"):
        assert len(from_sequence(numbers).delivered) == 1100
    assert len(from_sequence(numbers, restarts="join").delivered) == 1030
    assert len(from_sequence(numbers, wrap=1000).delivered) == 1100


@pytest.mark.parametrize("options", [{}, {"restarts": "join"}, {"wrap": 256}], ids=str)
@pytest.mark.parametrize("late", [[100], [100, 101], [101, 60, 100], [*range(90, 100)]], ids=str)
def test_a_counter_that_resumes_did_not_restart(late, options):
    early = [number for number in range(140) if number not in late]
    for repeated in ([], late):
        numbers = [*sorted(early + repeated), *late, *range(141, 200)]
        flags = from_sequence(numbers, **options).delivered
        assert flags.tolist() == [number != 140 for number in range(200)]


def test_a_backlog_is_late_and_a_counter_that_climbs_again_restarted():
    backlog = [*range(100), *range(400, 405), *range(100, 400), *range(405, 500)]
    assert from_sequence(backlog, restarts="join").delivered.tolist() == [True] * 500
    both = [*range(50), *range(52, 90), 50, 51, *range(90, 100), *range(300)]
    assert from_sequence(both, restarts="join").delivered.tolist() == [True] * 400
    with pytest.warns(LogWarning, match="from 49 to 0 and later resumes"):
        assert len(from_sequence([*range(50), 0, 1, *range(50, 99)]).delivered) == 99


def test_late_rows_across_a_wrap_are_no_turn_of_the_counter():
    numbers = [*range(250), *range(252, 256), *range(30), 250, 251, *range(30, 99)]
    assert from_sequence(numbers, wrap=256).delivered.tolist() == [True] * 355


@pytest.mark.parametrize("options", [{}, {"wrap": 2**16}], ids=str)
def test_a_counter_that_keeps_leaping_back_may_be_two_senders(monkeypatch, options):
    pairs = np.arange(400).reshape(-1, 2)
    numbers = np.hstack([pairs, pairs + 900]).ravel()
    with pytest.warns(LogWarning, match="leaps back 199 times.* --where"):
        from_sequence(numbers, **options)
    monkeypatch.setattr(counters, "_MOST_EFFORT", 50_000)
    with pytest.raises(InputError, match="back and forth too often.* --where"):
        from_sequence(numbers, **options)
