"""The time of `deep-ppo` and `deep-pmd`, beside the `deep-ppo` of release 0.4 in the same run.

The exit code is 1 if either takes over half of that time.
"""

import sys

from releases import ROOT, checkout, training_seconds

from aoi_cli.display import print_table

PEER, TASKS, STEPS, MOST = "cc0fcb5", ("paper", "mean-age", "power"), 100_000, 0.5


def main() -> int:
    rows = []
    with checkout(PEER) as old:
        for task in TASKS:
            then = training_seconds(sys.executable, old, "deep-ppo", task, STEPS)
            for agent in ("deep-ppo", "deep-pmd"):
                now = training_seconds(sys.executable, ROOT, agent, task, STEPS)
                rows.append((task, agent, now, then, now / then))
    print_table(["task", "agent", "seconds", f"deep-ppo at {PEER}", "share"], rows, left=2)
    return int(any(row[-1] > MOST for row in rows))


if __name__ == "__main__":
    sys.exit(main())
