"""A model of your own: a radio with two powers. Try `aoi-gym solve radio:model` in this folder."""

from typing import NamedTuple

from aoi_gym import ConstrainedMDP

ENERGY = 0, 1, 4
# For each action, in a bad spell and then in a good one.
SUCCESS = (0, 0.05, 0.6), (0, 0.7, 0.95)


class State(NamedTuple):
    age: int
    good: int


def model(cap=30):
    def step(state, action, rng):
        arrived = rng.random() < SUCCESS[state.good][action]
        good = state.good if rng.random() < 0.95 else 1 - state.good
        age = 1 if arrived else min(state.age + 1, cap)
        # The next state, the penalty and the cost.
        return State(age, good), state.age, ENERGY[action]

    actions = ["idle", "low", "high"]
    return ConstrainedMDP.from_step(
        step, State(1, 1), actions, budget=0.8, capped=lambda state: state.age == cap
    )
