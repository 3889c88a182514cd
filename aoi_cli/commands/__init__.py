"""One file for each command. Its `run` function takes the arguments."""
