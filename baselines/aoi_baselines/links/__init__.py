"""The truth for one link: its model, evaluation, optimum, scores and simulation."""
