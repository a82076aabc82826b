"""Print pip constraints that hold each dependency of the installed package to its minimum."""

import re
from importlib.metadata import requires

for requirement in requires("mmpad-plugin"):
    wanted, _, marker = requirement.partition(";")
    name = re.match(r"[\w.-]+", wanted)[0]
    if minimum := re.search(r">=\s*([\w.]+)", wanted):
        print(f"{name}=={minimum[1]}")
    elif "extra" not in marker:
        raise SystemExit(f"pyproject.toml gives no minimum version of {name}.")
