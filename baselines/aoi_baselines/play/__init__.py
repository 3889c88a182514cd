"""Scores from a record of play, for agents that have no table."""
