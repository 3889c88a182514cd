"""From a Stable-Baselines3 model, live or saved, to the policy that it plays."""
