"""A fleet's sensors as the arms of a restless bandit. Only this folder knows what a sensor is."""

from typing import Any

from aoi_baselines.fleets.arms.arm import Arm
from aoi_baselines.fleets.arms.links import LinkArm
from aoi_baselines.fleets.arms.mdps import MDPArm
from aoi_gym.fleet.sensors import Sensor
from aoi_gym.link.scenario import Scenario

AnyArm = Arm[Any]


def arm_of(sensor: Sensor, weight: float) -> AnyArm:
    """Return the arm of a sensor with this weight."""
    return LinkArm(sensor, weight) if isinstance(sensor, Scenario) else MDPArm(sensor, weight)
