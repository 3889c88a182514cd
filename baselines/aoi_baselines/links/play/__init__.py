"""The score of a link's play, for agents that have no table."""
