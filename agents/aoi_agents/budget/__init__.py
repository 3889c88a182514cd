"""Keeping the budget with a stated confidence, judged only from what the agent observed."""
