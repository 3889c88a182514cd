"""The truth for fleets: a bound for any, the optimum of a small one, baselines and scores."""
