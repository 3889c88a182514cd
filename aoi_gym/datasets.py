"""Offline datasets for Minari. This needs the `minari` extra."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.link.observations import decode
from aoi_gym.link.policy import PolicyLike, policy_table
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import check_integer
from aoi_gym.support.errors import InputError, require_extra

__all__ = ["record_dataset"]


def record_dataset(
    dataset_id: str,
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    episodes: int = 10,
    seed: int = 0,
    observation: str = "factored",
    hide_channel: bool = False,
) -> Any:
    """Play a policy in `AoI-v0`, store the episodes in Minari's local folder, and return them.

    Each episode's `infos` are kept. Their first entry belongs to the reset, so the costs of the
    actions are `episode.infos["cost"][1:]`.

    Args:
        dataset_id: A new Minari id, such as "aoi/optimal-v0".
        scenario, policy: As for `aoi_baselines.evaluate`, but a paced policy is refused.
        episodes: How many to play. Each has 1,000 slots.
        observation: The kind of observation to store, and that a policy function takes.
        hide_channel: Play the blind form of the scenario, with a policy of shape (age cap, 2, 1).
    """
    require_extra("minari", "minari")
    import minari

    # A wrapper would not do, since d3rlpy strips it from the recovered environment.
    scenario = as_scenario(scenario, hide_channel=hide_channel)
    table = policy_table(policy, scenario.axes, observation)
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    seeds = rng.integers(2**63, size=check_integer("episodes", episodes)).tolist()
    try:
        minari.dataset.minari_dataset.parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(f'dataset_id must look like "aoi/name-v0", not {dataset_id!r}') from None
    if minari.storage.get_dataset_path(dataset_id).exists():
        raise InputError(f"the dataset {dataset_id} already exists; give it a new version")

    with warnings.catch_warnings():
        # Minari asks for an author and a link, and leaves its scratch folders to the collector.
        warnings.filterwarnings("ignore", r"`(author|author_email|code_permalink)` is set to None")
        warnings.filterwarnings("ignore", "Implicitly cleaning up", ResourceWarning)
        env = gym.make("AoI-v0", scenario=scenario, observation=observation)
        collector = minari.DataCollector(env, record_infos=True)
        try:
            for episode_seed in seeds:
                (seen, _), truncated = collector.reset(seed=episode_seed), False
                while not truncated:
                    chance = table[tuple(decode(observation, scenario.axes, seen))]
                    seen, _, _, truncated, _ = collector.step(int(rng.random() < chance))
            return collector.create_dataset(
                dataset_id,
                eval_env=env.spec,
                algorithm_name="policy table",
                description=f"aoi-gym episodes. The budget for infos['cost'] is {scenario.budget}.",
            )
        finally:
            collector.close()
            del collector
