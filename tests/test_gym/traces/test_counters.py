import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aoi_gym import InputError
from aoi_gym.traces import from_sequence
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
