"""PPO's hyperparameters for RL Zoo: `--conf-file aoi_agents.sb3.zoo`."""

hyperparams = {
    "AoILagrangian-v0": {
        "policy": "MlpPolicy",
        "env_kwargs": {"observation": "index"},
        "n_envs": 32,
        "n_timesteps": 1_000_000,
        "n_steps": 128,
        "batch_size": 1024,
        "n_epochs": 2,
        "learning_rate": "lin_0.05",
        "gamma": 0.97,
        "gae_lambda": 0.7,
        "ent_coef": 0.01,
        "max_grad_norm": 100.0,
        # On one-hot states, a network without a hidden layer is already a full table.
        "policy_kwargs": {"net_arch": [], "optimizer_kwargs": {"betas": (0.5, 0.99), "eps": 1e-5}},
    }
}
