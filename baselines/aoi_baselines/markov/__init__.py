"""What is true of any Markov chain: closed classes, stationary laws and intervals."""
