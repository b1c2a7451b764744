"""Print the dependencies of pyproject.toml, each at the lowest version that it allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    name, floor = re.match(r"(.+?)>=([\d.]+)", requirement).groups()
    print(f"{name}=={floor}")
