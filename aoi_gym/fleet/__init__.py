"""Many sensors on one medium: the fleet, its files, and who is served."""
