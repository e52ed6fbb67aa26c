"""Try each rival's settings on validation networks, and print them with the best one marked."""

import argparse
import itertools

from d2d_gym import Scenario, evaluate
from d2d_gym.formats.tables import duration, figure, share, text_table

MARGINS = {"cap_margin_db": [-3, -1.5, 0, 1.5, 3, 4.5, 6, 9]}
GRIDS = {
    "mean": {
        "greedy": MARGINS,
        "local-search": MARGINS,
        "mis-knapsack": MARGINS | {"sinr_threshold_db": [0, 5, 10]},
        "graph-coloring": {"cap_margin_db": [0], "sinr_threshold_db": [0, 10, 20, 30]},
        "graph-coloring+repair": MARGINS,
        "sampled-greedy": {"draws": [128, 256, 512, 1024, 2048]},
    },
    "power": {
        "wmmse": {"rounds": [100, 200, 400, 800], "start_share": [1e-9, 1e-7, 1e-5, 1e-3, 1]}
    },
}


def spellings(name, grid):
    for values in itertools.product(*grid.values()):
        options = "".join(f"@{key}={value}" for key, value in zip(grid, values, strict=True))
        bare, plus, suffix = name.partition("+")
        yield bare + options + plus + suffix


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("track", choices=GRIDS)
    parser.add_argument("--networks", type=int, default=32)
    given = parser.parse_args()
    networks = [Scenario().sample(0, index=i, split="validation") for i in range(given.networks)]
    knowledge = "mean" if given.track == "mean" else "perfect"
    for name, grid in GRIDS[given.track].items():
        policies = list(spellings(name, grid))
        entries = evaluate(policies, networks=networks, knowledge=knowledge, jobs=-1).summary
        best = max(entry["objective"] for entry in entries)
        rows = [
            [
                entry["policy"],
                figure(entry["objective"], ".1f") + "*" * (entry["objective"] == best),
                share(entry["over_cap"]),
                duration(entry["time_ms"]),
            ]
            for entry in entries
        ]
        print(text_table(["setting", "objective", "over cap", "ms"], rows, markdown=True), "\n")


if __name__ == "__main__":
    main()
