"""Find out what a wrapper does by playing a copy of it."""
