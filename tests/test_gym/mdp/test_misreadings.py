"""Input that could pass for something else is read as it was meant, or is warned of or refused."""

import enum
import io
import pickle
import tracemalloc
import zipfile
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse, stats

from aoi_agents import train
from aoi_baselines import OptimumWarning, evaluate, score, solve, to_arrays
from aoi_gym import ConstrainedMDP, InputError, models
from aoi_gym.mdp import archive
from aoi_gym.mdp.mdp import as_mdp

BY_ACTION = [[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]]
PENALTIES = -np.array([[5, 10], [-1, 2]])
STACKED = np.reshape(BY_ACTION, (4, 2))


@pytest.mark.parametrize(
    "transitions", [BY_ACTION, np.array(BY_ACTION), STACKED, sparse.csr_array(STACKED)]
)
def test_arrays_that_fit_both_orders_are_warned_of_until_one_is_named(transitions):
    with pytest.warns(UserWarning, match='by="state" or by="action"'):
        assert solve(ConstrainedMDP(transitions, PENALTIES)).bound == pytest.approx(-14 / 3)
    assert solve(ConstrainedMDP(transitions, PENALTIES, by="action")).bound == pytest.approx(
        -35 / 9
    )


def test_arrays_that_fit_one_order_need_no_word():
    cube = np.random.default_rng(0).dirichlet(np.ones(3), (3, 2))
    penalties = np.arange(18).reshape(cube.shape)
    mdp, swapped = ConstrainedMDP(cube, penalties), cube.swapaxes(0, 1)
    assert mdp == ConstrainedMDP(swapped, penalties.swapaxes(0, 1), by="action")
    assert mdp == ConstrainedMDP([*swapped], penalties.swapaxes(0, 1))
    means = ConstrainedMDP(cube, (cube * penalties).sum(axis=2))
    assert solve(mdp).bound == pytest.approx(solve(means).bound)
    with pytest.raises(InputError, match='with by="action"'):
        ConstrainedMDP(swapped, [0, 1, 2])
    with pytest.warns(UserWarning, match="a list of each state's actions"):
        ConstrainedMDP(cube, penalties, allowed=[[0, 1], [1, 2], [0, 1]])


@pytest.mark.parametrize("name", ["harq", "paper"])
def test_exported_arrays_go_back_through_the_constructor(name):
    free, priced = to_arrays(name), to_arrays(name, multiplier=1)
    mdp = ConstrainedMDP(
        free.transitions,
        -free.rewards,
        free.rewards - priced.rewards,
        0.4,
        start=free.start,
        pairs=(free.states, free.actions),
    )
    assert solve(mdp).bound == pytest.approx(solve(name).bound)


def test_fractions_are_numbers():
    third = Fraction(1, 3)
    mdp = ConstrainedMDP([[[third, 2 * third]]] * 2, [third, 1], [[third]] * 2, third)
    assert solve(mdp).bound == pytest.approx(7 / 9)


class Mode(enum.IntEnum):
    OFF = 0
    ON = 1


class State(NamedTuple):
    mode: Mode
    is_busy: bool


def switching(state, action, rng):
    penalty = (state.mode is Mode.ON) + 10 * (state.is_busy is True)
    return State(Mode(action), rng.random() < 0.5), penalty, 0


def test_a_step_and_a_policy_get_the_types_that_the_step_returned(tmp_path):
    mdp = ConstrainedMDP.from_step(switching, State(Mode.OFF, False), 2)
    mdp.save(tmp_path / "model.npz")
    for again in (mdp, as_mdp(tmp_path / "model.npz"), pickle.loads(pickle.dumps(mdp))):
        assert evaluate(again, lambda state: state.mode is Mode.OFF).penalty == pytest.approx(5.5)
        assert evaluate(again, lambda state: state.is_busy is True).penalty == pytest.approx(5.5)


def test_numpys_flags_stay_numpys():
    mdp = ConstrainedMDP.from_step(lambda on, action, rng: (~on, on, 0), np.True_, 1)
    assert repr(mdp.states) == "(False, True)"


@pytest.mark.parametrize("start", [State(0, False), State(Mode.OFF, 1)])
def test_a_step_that_tells_equal_states_apart_is_refused(start):
    def step(state, action, rng):
        return switching(state, action, rng)[0], (state[0] is Mode.OFF) + (state[1] is True), 0

    with pytest.raises(InputError, match="give each entry one type"):
        ConstrainedMDP.from_step(step, start, 2)


def test_mixed_types_that_do_no_harm_become_one():
    mdp = ConstrainedMDP.from_step(lambda s, a, rng: ((Mode(a), bool(a)), s[0], 0), (0, 0), 2)
    assert mdp.states[0][0] is Mode.OFF
    assert mdp.states[0][1] is False


def test_an_enum_that_is_not_defined_is_warned_of():
    tables = ConstrainedMDP.from_step(switching, State(Mode.OFF, False), 2).tables
    mdp = ConstrainedMDP._of(tables._replace(types=("gone:Gear", "bool")))
    with pytest.warns(UserWarning, match="members of gone:Gear"):
        evaluate(mdp, lambda state: 0)


@pytest.mark.parametrize(
    ("draw", "says"),
    [
        (lambda rng: rng.normal(), "rng.normal cannot"),
        (lambda rng: 2 * rng.random(), "only be compared"),
        (lambda rng: rng.random(2).sum(), "catch no error around rng"),
        (lambda rng: np.sqrt(rng.random()), "catch no error around rng"),
    ],
)
def test_a_refusal_that_the_step_swallows_still_counts(draw, says):
    def step(state, action, rng):
        try:
            return 0, draw(rng), 0
        except:  # noqa: E722
            return 0, 20, 0

    with pytest.raises(InputError, match=says):
        ConstrainedMDP.from_step(step, 0, 1)


@pytest.mark.parametrize("answer", [[0], (0, 1), {1}, range(2), np.array([0]), "no"])
def test_allowed_must_say_yes_or_no(answer):
    with pytest.raises(InputError, match="let it return True or False"):
        ConstrainedMDP.from_step(lambda *_: (0, 0, 0), 0, 2, allowed=lambda *_: answer)


@pytest.mark.parametrize("p", [{0: 0.3, 1: 0.7}, {0.3, 0.7}])
def test_the_probabilities_of_a_choice_must_be_in_order(p):
    with pytest.raises(InputError, match="give a list"):
        ConstrainedMDP.from_step(lambda s, a, rng: (0, rng.choice(2, p=p), 0), 0, 1)


@pytest.mark.parametrize(
    "call",
    [solve, lambda none: score(none, lambda seen: 0.4), lambda none: train("psrl", none, steps=99)],
)
def test_a_forgotten_return_is_warned_of(call):
    with pytest.warns(UserWarning, match="lacks a return"):
        call(None)


@pytest.mark.parametrize("has_free_pair", [False, True])
@pytest.mark.parametrize("offset", [1e9, -1e9])
def test_an_offset_hides_no_overspending(offset, has_free_pair):
    def step(age, send, rng):
        after = 1 if send and rng.random() < 0.8 else min(age + 1, 30)
        return after, offset + age, (offset + send) * (age > 0)

    mdp = ConstrainedMDP.from_step(step, int(not has_free_pair), 2, offset + 0.25)
    solution, result = solve(mdp), score(mdp, lambda age: 0.251)
    assert solution.certified
    assert solution.bound - offset == pytest.approx(3.05, abs=1e-6)
    assert not result.feasible
    assert result.excess_rate == pytest.approx(0.001)
    assert score(mdp, lambda age: 0.25).feasible


def test_an_optimum_within_rounding_of_0_is_0():
    mdp = ConstrainedMDP.from_step(
        lambda s, a, rng: ((s + 1) % 3, (0.1, 0.2, -0.3)[s] + a, 0), 0, 2
    )
    assert solve(mdp).bound == score(mdp, lambda state: 0).relative_gap == 0
    assert score(mdp, lambda state: 1).relative_gap == np.inf


def test_a_model_that_ends_for_free_is_warned_of():
    mdp = ConstrainedMDP.from_step(lambda s, a, rng: (min(s + a, 3), s < 3, a), 0, 2)
    for call in (solve, lambda mdp: score(mdp, lambda state: 1)):
        with pytest.warns(OptimumWarning, match="end in state 3.*discount= or horizon="):
            call(mdp)


@pytest.mark.parametrize(
    ("draw", "distribution"),
    [
        (lambda rng: rng.poisson(2.5), stats.poisson(2.5)),
        (lambda rng: rng.poisson(900), stats.poisson(900)),
        (lambda rng: rng.poisson(0), stats.poisson(0)),
        (lambda rng: rng.geometric(0.02), stats.geom(0.02)),
        (lambda rng: rng.geometric(1), stats.randint(1, 2)),
    ],
)
def test_an_unbounded_draw_loses_only_its_stated_tail(draw, distribution):
    tables = ConstrainedMDP.from_step(lambda s, a, rng: (0, draw(rng), 0), 0, 1).tables
    assert distribution.sf(tables.penalties.max()) <= 1e-15
    assert tables.chances == pytest.approx(distribution.pmf(tables.penalties), rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("draw", ["poisson(-1)", "geometric(0)", "geometric(1e-9)"])
def test_an_unbounded_draw_that_cannot_be_listed_is_refused(draw):
    with pytest.raises(InputError, match="give"):
        ConstrainedMDP.from_step(lambda s, a, rng: (0, eval(f"rng.{draw}"), 0), 0, 1)


class Name(str, enum.Enum):  # noqa: UP042
    IDLE = "idle"
    SEND = "send"


@pytest.mark.parametrize("names", [Name, [*Name], np.array(["idle", "send"])])
def test_the_names_of_actions_come_back_from_a_file(names):
    mdp = ConstrainedMDP.from_step(lambda *_: (0, 1, 0), 0, names)
    assert ConstrainedMDP.from_dict(mdp.to_dict()) == mdp
    assert repr(mdp.tables.actions) == "('idle', 'send')"


@pytest.mark.parametrize("swollen", [["targets"], ["targets", "chances", "penalties", "costs"]])
def test_a_damaged_file_is_refused_before_it_takes_memory(tmp_path, swollen):
    arrays = dict(np.load(io.BytesIO(archive.to_bytes(models.harq().tables))))
    with zipfile.ZipFile(tmp_path / "model.npz", "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, array in arrays.items():
            with zipped.open(f"{name}.npy", "w") as entry:
                large = np.zeros((3_000_000, *array.shape[1:]), array.dtype)
                np.save(entry, large if name in swollen else array)
    tracemalloc.start()
    with pytest.raises(InputError, match="damaged"):
        ConstrainedMDP.load(tmp_path / "model.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000_000


def test_a_large_file_that_is_whole_passes_that_look(monkeypatch):
    monkeypatch.setattr(archive, "_LARGE", 0)
    monkeypatch.setattr(archive, "_PIECE", 7)
    mdp = models.harq()
    assert (
        ConstrainedMDP._of(archive.from_file(io.BytesIO(archive.to_bytes(mdp.tables)), "")) == mdp
    )
