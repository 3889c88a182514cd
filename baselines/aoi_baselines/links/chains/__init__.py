"""The exact model, and the Markov chain that a policy makes of it."""
