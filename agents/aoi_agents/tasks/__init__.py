"""What an agent is given, the count of its steps, and its checkpoints."""
