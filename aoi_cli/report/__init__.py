"""The report of a benchmark: tidy CSV files, and one self-contained page."""
