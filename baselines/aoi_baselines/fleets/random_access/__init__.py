"""Fleets whose sensors decide alone: exact scores, estimates and baselines."""
