"""The report of a benchmark: a page, tidy CSV files, and the figures and tables for a paper."""

from aoi_cli.report.writing import write_report

__all__ = ["write_report"]
