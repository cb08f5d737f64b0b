"""Print as pins the oldest versions that pyproject.toml allows: to build and run, and for any extras named."""

import re
import sys
import tomllib
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
project = settings["project"]
if project["requires-python"] != ">={}.{}".format(*sys.version_info):
    sys.exit(f"the oldest versions are tested on the oldest Python: use that of {project['requires-python']}")

requirements = settings["build-system"]["requires"] + project["dependencies"]
requirements += [f"symepi[{extra}]" for extra in sys.argv[1:]]
for requirement in requirements:  # grows, since extras name each other
    if own := re.fullmatch(r"symepi\[(.*)\]", requirement):
        for extra in own[1].split(","):
            requirements += project["optional-dependencies"][extra.strip()]
    elif ">=" in requirement:
        print(requirement.replace(">=", "==", 1))
    else:
        sys.exit(f"{requirement} has no lower bound: give it one with >=")
