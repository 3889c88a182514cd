"""From a log to a device: design, replay and the C header."""
