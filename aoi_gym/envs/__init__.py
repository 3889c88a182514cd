"""The Gymnasium environments, single and compiled."""
