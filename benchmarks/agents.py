"""Train the agents that the docs report, two at a time, into runs/. Finished runs are kept.

`stock` trains the leaderboard's extra agents. `recipe` trains the pretrained recipe on three seeds,
and a third as long with each of its parts taken out, and then prints their table.
"""

import argparse
import csv
from pathlib import Path

import joblib

from d2d_agents import train
from d2d_gym import evaluate
from d2d_gym.formats.tables import figure, share, text_table
from d2d_gym.studies.protocol import NETWORKS, leads

STOCK = {
    "rows": {},
    # SB3's own learning rate and epochs. With the default recipe's it learns to admit nobody.
    "mlp": {
        "network": "mlp",
        "steps": 1_200_000,
        "learning_rate": 3e-4,
        "epochs": 10,
        "decay": False,
        "entropy_bonus": 0.01,
    },
    **{algo: {"algo": algo, "steps": 100_000} for algo in ("ppo", "dqn", "a2c")},
}
WITHOUT = {
    "short": {},
    "no-shaping": {"shaping": False},
    "no-messages": {"rounds": 0},
    "no-pooling": {"pooled": False},
    "fixed-close": {"learn_close": False},
    "no-decay": {"decay": False},
    "no-mix": {"mix": []},
}
RECIPE = {f"seed-{seed}": {"seed": seed} for seed in range(3)}
RECIPE |= {name: {"steps": 1_000_000, **change} for name, change in WITHOUT.items()}


def train_all(runs):
    joblib.Parallel(2, verbose=10)(
        joblib.delayed(train)(folder, resume=(folder / "run.json").exists(), **fields)
        for folder, fields in runs.items()
    )


def cpu_minutes(folder):
    with (folder / "validation.csv").open() as file:
        return float(list(csv.DictReader(file))[-1]["cpu_s"]) / 60


def recipe_table(folders):
    policies = folders | {"greedy": "greedy"}
    at_50 = evaluate(
        policies | {"optimal": "optimal"}, networks=NETWORKS // 4, jobs=-1, progress=True
    )
    at_100 = evaluate(policies, networks=NETWORKS // 4, num_pairs=100, jobs=-1, progress=True)
    rows = [
        [
            small["policy"],
            figure(100 * small["share"], ".2f", 100 * small["share_ci"]),
            figure(100 * large["lead"], "+.2f", 100 * large["lead_ci"]),
            share(max(small["over_cap"], large["over_cap"])),
            f"{cpu_minutes(folders[small['policy']]):.0f}",
        ]
        for small, large in zip(leads(at_50), leads(at_100), strict=True)
    ]
    heading = ["run", f"% of {at_50.summary[0]['share_of']}, 50 pairs", "% above greedy, 100 pairs"]
    return text_table([*heading, "over cap", "CPU minutes"], rows, markdown=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=["stock", "recipe"])
    if parser.parse_args().which == "stock":
        train_all({Path("runs", name): fields for name, fields in STOCK.items()})
    else:
        folders = {name: Path("runs/recipe", name) for name in RECIPE}
        train_all({folders[name]: {"recipe": "pretrained", **RECIPE[name]} for name in RECIPE})
        print(recipe_table(folders))


if __name__ == "__main__":
    main()
