"""Print each declared lower bound as an exact requirement."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["grid"]:
    print(re.sub(r">=([\d.]+).*", r"==\1", requirement))
