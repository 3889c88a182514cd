"""Print a pip constraint for the lowest version of each package that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["sb3"] + extras["dask"] + extras["minari"]:
    name, version = re.match(r"([\w-]+)[^>]*>=([\d.]+)", requirement).groups()
    print(f"{name}=={version}")
