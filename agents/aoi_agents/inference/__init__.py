"""What a learner knows of a link beforehand, and what it comes to believe."""
