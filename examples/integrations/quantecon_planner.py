"""QuantEcon's DiscreteDP, with a discount near 1, finds the optimum for a fixed multiplier."""

from quantecon.markov import DiscreteDP

from aoi_baselines import score_lagrangian, to_arrays
from aoi_gym import Scenario

scenario = Scenario()
model = to_arrays(scenario, multiplier=0.5)
planner = DiscreteDP(model.rewards, model.transitions, 0.99999, model.states, model.actions)
policy = planner.solve("policy_iteration").sigma.reshape(scenario.shape)
result = score_lagrangian(scenario, policy, multiplier=0.5)
print(f"gap {result.gap:.1e}")
