"""Estimates by simulation, rollout and replay, for what has no exact value."""
