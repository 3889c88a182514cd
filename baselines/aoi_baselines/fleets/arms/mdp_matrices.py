"""An MDP with two actions as one matrix for each."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from aoi_baselines.mdps.model import mdp_model
from aoi_gym.mdp.dynamics import played_actions
from aoi_gym.mdp.mdp import ConstrainedMDP
from aoi_gym.support.checks import Floats


class ArmMatrices(NamedTuple):
    """Where action 1 is not allowed, it plays as action 0. `costs` are less the `least` penalty."""

    idle: sparse.csr_array
    send: sparse.csr_array
    costs: Floats
    least: float


def arm_matrices(mdp: ConstrainedMDP) -> ArmMatrices:
    """Return an MDP's matrices."""
    least = float(mdp.tables.penalties.min())
    pairs = played_actions(mdp) + 2 * np.arange(mdp.shape[0])[:, None]
    matrix, costs = mdp_model(mdp).matrix, mdp.tables.means(np.eye(1 + len(mdp.budgets))[0] * least)
    return ArmMatrices(matrix[pairs[:, 0]], matrix[pairs[:, 1]], costs[pairs, 0], least)
