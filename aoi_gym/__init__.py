"""The problem: channels, scenarios, fleets, MDPs and Gymnasium environments.

Importing this package registers `AoI-v0`, `AoILagrangian-v0`, `AoIMultiObjective-v0`,
`AoIFleet-v0`, `AoIMDP-v0` and an id for each preset.
"""

from aoi_gym import models as models
from aoi_gym import old_paths as _old_paths  # noqa: F401  Importing it redirects them.
from aoi_gym import wrappers as wrappers
from aoi_gym.envs.fleet_single import AoIFleetEnv
from aoi_gym.envs.mdp_single import AoIMDPEnv
from aoi_gym.envs.play import Play
from aoi_gym.envs.registration import register_environments as _register_environments
from aoi_gym.envs.single import AoIEnv
from aoi_gym.fleet.fleet import Fleet, as_fleet
from aoi_gym.fleet.policies import (
    JointTable,
    PriorityTables,
    SavedFleetPolicy,
    TransmitTables,
    load_fleet_policy,
    save_fleet_policy,
)
from aoi_gym.link.channel import Channel
from aoi_gym.link.pacing import PacedPolicy
from aoi_gym.link.policy import SavedPolicy, load_policy, save_policy
from aoi_gym.link.scenario import Scenario, as_scenario, random_scenario
from aoi_gym.link.sensors.bucket import Bucket
from aoi_gym.mdp.mdp import ConstrainedMDP, as_mdp
from aoi_gym.mdp.policies import SavedMDPPolicy, load_mdp_policy, save_mdp_policy
from aoi_gym.problem import as_problem
from aoi_gym.support.errors import InputError

__version__ = "0.5.0"

__all__ = [
    "AoIEnv",
    "AoIFleetEnv",
    "AoIMDPEnv",
    "Bucket",
    "Channel",
    "ConstrainedMDP",
    "Fleet",
    "InputError",
    "JointTable",
    "PacedPolicy",
    "Play",
    "PriorityTables",
    "SavedFleetPolicy",
    "SavedMDPPolicy",
    "SavedPolicy",
    "Scenario",
    "TransmitTables",
    "as_fleet",
    "as_mdp",
    "as_problem",
    "as_scenario",
    "load_fleet_policy",
    "load_mdp_policy",
    "load_policy",
    "random_scenario",
    "save_fleet_policy",
    "save_mdp_policy",
    "save_policy",
]

_register_environments()
