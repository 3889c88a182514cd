"""Lets `python -m aoi_cli` stand in for `aoi-gym`."""

from aoi_cli.main import main

if __name__ == "__main__":
    main()
