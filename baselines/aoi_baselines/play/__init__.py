"""Playing an agent in any library's environment, and scoring the record."""
