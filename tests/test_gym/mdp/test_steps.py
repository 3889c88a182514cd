import itertools
import random
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.stats import binom

from aoi_gym import ConstrainedMDP, InputError
from support import generators


class State(NamedTuple):
    age: int
    level: int


def moves_of(mdp, state, action):
    tables, law = mdp.tables, Counter()
    pair = mdp.states.index(state) * mdp.actions + action
    for move in range(*tables.edges[pair : pair + 2]):
        outcome = mdp.states[tables.targets[move]], tables.penalties[move], *tables.costs[move]
        law[outcome] += tables.chances[move]
    return law


def random_step(maker):
    """Return a step that makes some draws of each form, each depending on those before."""
    forms, levels = maker.integers(7, size=(5, 3)), np.sort(maker.uniform(-0.2, 1.2, (5, 2)))
    law = maker.dirichlet(np.ones(3)) * [1, maker.integers(2), 1]

    def step(state, action, rng):
        total, kept = state + action, rng.random()
        for turn in range(3):
            form, (low, high) = forms[total % 5, turn], levels[total % 5]
            if form == 0:
                total += low > rng.random()
            elif form == 1:
                total += 1 if (u := rng.random()) < low else 2 if u <= high else 4
            elif form == 2:
                total += 1 + (low <= kept < high)
            elif form == 3:
                total += rng.choice([3, 1, 7], p=law / law.sum())
            elif form == 4:
                total += rng.integers(-1, 1 + action, endpoint=True)
            elif form == 5:
                total += rng.binomial(2 + action, min(max(low, 0), 1))
            else:
                total += rng.choice(3) + (kept >= high)
        return total % 4, total, (action, total % 2)

    return step


@settings(max_examples=25)
@given(generators())
def test_the_tables_are_the_law_of_the_step_on_a_real_generator(rng):
    step, draws = random_step(rng), 400
    mdp = ConstrainedMDP.from_step(step, 0, 2)
    state, action = rng.choice(mdp.states), rng.integers(2)
    law, played = moves_of(mdp, state, action), (step(state, action, rng) for _ in range(draws))
    seen = Counter((state, penalty, *costs) for state, penalty, costs in played)
    assert seen.keys() <= law.keys()
    low, high = binom.interval(1 - 1e-6, draws, np.minimum([*law.values()], 1))
    counts = [seen[outcome] for outcome in law]
    assert ((low <= counts) & (counts <= high)).all()


def test_a_draw_that_is_compared_twice_is_one_draw_and_a_sure_one_is_no_branch():
    def step(state, action, rng):
        u = rng.random()
        assert not rng.random() < 0
        return 0, 1 if u < 0.2 else 2 if np.float32(0.5) > u else 3 if u < 0.4 else 4, 0

    law = moves_of(ConstrainedMDP.from_step(step, 0, 1), 0, 0)
    assert law == pytest.approx({(0, 1, 0): 0.2, (0, 2, 0): 0.3, (0, 4, 0): 0.5})


def test_the_states_are_the_users_own_and_only_those_that_can_be_reached():
    def step(state, action, rng):
        return (min(state.age + 2, 4), np.int8(-action)), 0, 0

    mdp = ConstrainedMDP.from_step(step, State(0, 0), 2, allowed=lambda s, a: not (a and s.age))
    assert mdp.states == ((0, 0), (2, -1), (2, 0), (4, 0))
    assert {type(state) for state in mdp.states} == {State}
    assert mdp.allowed[:, 1].tolist() == [True, False, False, False]


def endless(rng):
    while rng.random() < 0.5:
        pass


def swallowing(rng):
    try:
        return rng.normal()
    except Exception:
        return 0


OWN = np.random.default_rng(1)
CALLS = itertools.count()


@pytest.mark.parametrize(
    ("wrong", "says"),
    [
        (lambda rng: 1 / 0, "raised ZeroDivisionError"),
        (lambda rng: None, "returned None; return \\(next state, penalty, cost\\)"),
        (lambda rng: (State(1, 0), 0), "return \\(next state"),
        (lambda rng: (State(1.5, 0), 0, 0), "a tuple of whole numbers"),
        (lambda rng: ([1, 0], 0, 0), "a tuple of whole numbers"),
        (lambda rng: ((1, 0, 0), 0, 0), "a tuple of whole numbers"),
        (lambda rng: (State(1, 0), "high", 0), "return \\(next state"),
        (lambda rng: (State(1, 0), 0, (0, 0)), "always as many"),
        (lambda rng: (State(1, 0), np.nan, 0), "penalty is nan"),
        (lambda rng: (State(1, 0), 0, np.inf), "cost is inf"),
        (lambda rng: (State(1, 0), rng.random() < np.nan, 0), "probability is nan"),
        (lambda rng: (State(2**70, 0), 0, 0), "grown too large"),
        (lambda rng: rng.choice(2, p=[0.5, 0.4]), "sum to 0.9"),
        (lambda rng: rng.normal(), "rng.normal cannot .* write rng.random\\(\\) < p"),
        (swallowing, "rng.normal cannot"),
        (lambda rng: int(5 * rng.random()), "only be compared"),
        (lambda rng: (State(1, 0), rng.random(), 0), "only be compared"),
        (lambda rng: rng.random() < rng.random(), "only be compared"),
        (lambda rng: rng.random() < np.ones(2), "a whole array"),
        (lambda rng: rng.random(3), "once for each draw"),
        (lambda rng: rng.integers(2, size=3), "takes no size"),
        (lambda rng: rng.integers(10**9), "1,000,000,000 values"),
        (endless, "without end"),
        (lambda rng: (State(1, 0), random.random() < 1e-9, 0), "of its own"),
        (lambda rng: (State(1, 0), np.random.rand() < 1e-9, 0), "of its own"),  # noqa: NPY002
        (lambda rng: (State(1, 0), OWN.random() < 1e-9, 0), "of its own"),
        (lambda rng: (State(1, 0), np.random.default_rng().random() < 1e-9, 0), "of its own"),
        (lambda rng: (State(1, 0), next(CALLS), 0), "two different answers"),
    ],
)
def test_a_wrong_step_is_refused_with_its_state_and_action(wrong, says):
    def step(state, action, rng):
        if (state.age, action) == (3, 1):
            return wrong(rng)
        return State(min(state.age + 1, 5), 0), 0, 0

    with pytest.raises(InputError, match=says) as refusal:
        ConstrainedMDP.from_step(step, State(1, 0), 2)
    assert "in state State(age=3, level=0) with action 1" in str(refusal.value)


def test_a_state_without_an_action_is_refused():
    with pytest.raises(InputError, match="no action is allowed in state 2"):
        ConstrainedMDP.from_step(lambda s, a, rng: (s + 1, 0, 0), 0, 2, allowed=lambda s, a: s < 2)


def test_a_state_that_grows_is_named_and_the_limit_can_be_raised():
    def step(state, action, rng):
        return State(min(state.age + 1, 900), rng.integers(2)), 0, 0

    with pytest.raises(InputError, match=r"age has reached 25\d .* with action 0; cap it"):
        ConstrainedMDP.from_step(step, State(1, 0), 2, max_states=500)
    assert ConstrainedMDP.from_step(step, State(1, 0), 2, max_states=1799).shape == (1799, 2)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.choice([(1, 2), (3, 4)]),
        lambda rng: rng.choice([True, False]),
        lambda rng: rng.choice(3),
        lambda rng: rng.integers(3),
        lambda rng: rng.binomial(3, 0.5),
        lambda rng: rng.random() < 1,
        lambda rng: rng.random() >= 0.5,
        lambda rng: rng.random() > np.float64(0.5),
        lambda rng: np.float32(0.5) > rng.random(),
    ],
)
def test_a_draw_has_numpys_own_type(draw):
    types = set()
    ConstrainedMDP.from_step(lambda s, a, rng: types.add(type(draw(rng))) or (0, 0, 0), 0, 1)
    assert types == {type(draw(np.random.default_rng(0)))}
