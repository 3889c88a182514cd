"""OmniSafe's PPO-Lagrangian and CPO on a link or an MDP, scored exactly.

Usage: python omnisafe_agents.py [steps] [seed] [problem]. OmniSafe writes its logs to runs/.
"""

import sys

from aoi_agents.omnisafe import make_agent, policy_from_agent
from aoi_baselines import score

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
problem = sys.argv[3] if len(sys.argv) > 3 else "paper"
scores, agents = {}, {}
for algorithm in ("PPOLag", "CPO"):
    settings = {
        "seed": seed,
        "train_cfgs": {"total_steps": steps, "torch_threads": 1},
        "algo_cfgs": {
            "steps_per_epoch": 2000,
            "update_iters": 4,
            "batch_size": 250,
            "gamma": 0.9,
            "cost_gamma": 0.9,
            "lam": 0.5,
            "lam_c": 0.5,
        },
        "model_cfgs": {"critic": {"lr": 3e-3}},
        "logger_cfgs": {"use_tensorboard": False},
    }
    if algorithm == "PPOLag":
        settings["model_cfgs"]["actor"] = {"lr": 3e-3}
        settings["lagrange_cfgs"] = {"lambda_lr": 0.15}
    # OmniSafe judges the cost on its last 50 episodes, so long ones would make that lag.
    agents[algorithm] = agent = make_agent(algorithm, problem, settings, episode_steps=100)
    agent.learn()
    scores[algorithm] = score(problem, policy_from_agent(agent))

for algorithm, result in scores.items():
    print(f"{algorithm}: relative gap {result.relative_gap:.1%} at a cost of {result.costs[0]:.3f}")
