"""`whittle_indices`."""

from aoi_baselines.fleets.arms.indices import NoIndexError as NoIndexError
from aoi_baselines.fleets.arms.links import link_indices
from aoi_baselines.fleets.arms.mdp_indices import mdp_indices
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.link.scenario import Scenario
from aoi_gym.problem import ProblemLike, or_warn
from aoi_gym.support.checks import Floats


def whittle_indices(sensor: ProblemLike) -> Floats:
    """Return each state's Whittle index: the price of a transmission from which idling is best.

    Args:
        sensor: A link, or an MDP with two actions, of up to 4,000 states.

    Returns:
        For a link a table of its `shape`, with 0 where sending never pays. For an MDP an entry for
        each of its `states`. That is negative where sending does harm, and infinite where one
        action decides for good in which closed class the MDP ends.

    Raises:
        NoIndexError: If a state that can occur goes back to sending as the price rises.

    >>> whittle_indices("paper").shape
    (11, 2, 2)
    """
    (checked,) = Fleet([or_warn(sensor, "paper")], 1).kinds.scenarios
    return link_indices(checked) if isinstance(checked, Scenario) else mdp_indices(checked)
