"""A fleet as the flat arrays that its compiled loops read.

A link's part is that of `link.dynamics`. An MDP has 0 for `STATES`. Its part of `events`, `costs`
and `automata` has an entry for each state as a start, and then one for each transition. Each state
also has a record in `automata`, from the column `RECORDS_AT` on.
"""

from typing import NamedTuple

import numpy as np

from aoi_gym.fleet.fleet import Fleet
from aoi_gym.fleet.sensors import SensorStates
from aoi_gym.link.dynamics import COSTS_AT, EVENTS, EVENTS_AT, POWER, stacked_tables
from aoi_gym.link.scenario import Scenario
from aoi_gym.mdp.dynamics import dynamics_of
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats, Integers

# An MDP's columns, where a link has its rules. `EVENTS` holds its number of states.
RECORDS_AT, TARGETS_AT, RECORD_SIZE = range(3)
# A record has the first and the last transition of each action, and then these.
MAY_SEND, OBSERVATION = 4, 5


class Tables(NamedTuple):
    """A row of constants for each sensor, its share of the penalty, and its kind's flat tables."""

    sensors: Integers
    shares: Floats
    events: Floats
    costs: Floats
    # Older pickles lack these, and are made anew. More than `most` transmissions collide.
    automata: Integers = np.zeros(0, np.int64)
    most: int = 0


def tables_of(fleet: Fleet) -> Tables:
    """Return the fleet as the arrays that the loops read."""
    kinds = fleet.kinds.scenarios
    rows = np.zeros((len(kinds), POWER + 1), np.int64)
    events, costs, automata = [np.zeros(0)], [np.zeros(0)], [np.zeros(0, np.int64)]
    if links := {kind: sensor for kind, sensor in enumerate(kinds) if isinstance(sensor, Scenario)}:
        rows[[*links]], events[0], costs[0], automata[0] = stacked_tables([*links.values()])
    ends = np.array([len(events[0]), len(costs[0]), len(automata[0])])
    for kind, (sensor, states) in enumerate(zip(kinds, fleet.kind_states, strict=True)):
        if isinstance(sensor, ConstrainedMDP):
            thresholds, penalties, targets, records = _flat(sensor, states)
            rows[kind, [EVENTS_AT, COSTS_AT, TARGETS_AT]] = ends
            rows[kind, [RECORDS_AT, RECORD_SIZE]] = ends[2] + len(targets), records.shape[1]
            rows[kind, EVENTS] = states.size
            events.append(thresholds)
            costs.append(penalties)
            automata += [targets, records.ravel()]
            ends += len(thresholds), len(penalties), len(targets) + records.size
    most = min(fleet.capacity, fleet.size) if fleet.is_random else fleet.size
    shares = np.array(fleet.weights) / fleet.size
    flat = np.concatenate(events), np.concatenate(costs), np.concatenate(automata)
    return Tables(rows[fleet.kinds.of_sensor], shares, *flat, most)


def _flat(mdp: ConstrainedMDP, states: SensorStates) -> tuple[Floats, Floats, Integers, Integers]:
    dynamics, size = dynamics_of(mdp), states.size
    spans = size + dynamics.spans.reshape(size, 4)
    return (
        np.append(dynamics.start, dynamics.thresholds),
        np.append(np.zeros(size), dynamics.values[:, 0]),
        np.append(np.arange(size), dynamics.targets),
        np.column_stack([spans, states.can_send, states.observations]),
    )
