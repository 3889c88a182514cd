"""One link: its channel, scenario, dynamics, observations and policies."""
