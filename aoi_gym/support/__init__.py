"""Checks, errors, files and compilation. Nothing here knows the problem."""
