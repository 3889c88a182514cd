"""Your own model: a constrained Markov decision process (MDP), as tables."""
