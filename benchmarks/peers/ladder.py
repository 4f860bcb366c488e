"""Train afresh with ever more updates, until the policy is good enough. Print the last run's figures."""

import json
import sys

FIRST, GROWTH, MOST = 38, 2**0.25, 600


def climb(run):
    task = json.loads(sys.argv[1])
    wanted, updates = task.pop("cost", float("inf")), task.pop("updates", FIRST)
    while (found := run(updates=round(updates), **task))["cost"] > wanted and updates < MOST:
        updates *= GROWTH
    print(json.dumps(found | {"updates": round(updates)}))
