"""The link: channels, scenarios and Gymnasium environments.

Importing this package registers `AoI-v0`, `AoILagrangian-v0`, `AoIMultiObjective-v0` and an id for
each preset.
"""

from aoi_gym.channel import Channel
from aoi_gym.env import AoIEnv
from aoi_gym.errors import InputError
from aoi_gym.policy import load_policy, save_policy
from aoi_gym.registration import register_environments as _register_environments
from aoi_gym.scenario import Scenario, as_scenario

__version__ = "0.1.0"

__all__ = [
    "AoIEnv",
    "Channel",
    "InputError",
    "Scenario",
    "as_scenario",
    "load_policy",
    "save_policy",
]

_register_environments()
