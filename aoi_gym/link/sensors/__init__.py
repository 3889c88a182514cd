"""What happens inside the sensor: one small automaton for each model, as tables."""
