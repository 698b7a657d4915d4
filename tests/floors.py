"""Prints, as pip's constraints, the oldest release of each library that users may install the package with."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name not in ("test", "lint", "bench")]
for need in (need for needs in (project["dependencies"], *extras) for need in needs):
    if not (match := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", need)):
        raise SystemExit(f"{need} declares no floor")
    print(f"{match[1]}=={match[2]}")
