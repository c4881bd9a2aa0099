"""Calls the function that the command line names, on the simulated board."""

import json
import sys

from fluxgauge_simboard import ports

ports.install()
with open("arguments.json") as file:
    arguments = json.load(file)
result = getattr(__import__(sys.argv[1]), sys.argv[2])(*arguments)
if hasattr(result, "send"):
    result = __import__("asyncio").run(result)
print(json.dumps(result))
