"""What each track costs beside the default one. Run it on an idle machine, with `make bench`."""

import argparse
import statistics

import gymnasium as gym
import numpy as np
from common import ENV_ID, greedy_actions, seconds

from d2d_gym import Scenario, make_policy
from d2d_gym.formats.tables import text_table
from d2d_gym.policies.policy import decide

LEVELS = [0, 6, 12, 18]


def stepping(**options):
    """A function that replays greedy's actions in 256 environments, and returns µs per step."""
    envs, actions = gym.make_vec(ENV_ID, 256, **options), []
    tables, info = envs.reset(seed=0)
    for _ in range(300):
        actions.append(greedy_actions(tables, info["action_mask"]))
        tables, _, _, _, info = envs.step(actions[-1])

    def replay():
        envs.reset(seed=0)
        for batch in actions:
            envs.step(batch)

    return lambda: 1e6 * seconds(replay) / np.size(actions)


def planning(name, knowledge="perfect"):
    """A function that returns ms per network, for one network at a time."""
    policy = make_policy(name)
    networks = [Scenario().sample(seed).known(knowledge) for seed in range(8)]
    return lambda: 1e3 * seconds(lambda: [decide(policy, n) for n in networks]) / len(networks)


def table(unit, measures, rounds):
    """Each round times every measure once. Ratios are to the first measure."""
    times = [[run() for run in measures.values()] for _ in range(rounds + 1)][1:]
    rows = []
    for i, name in enumerate(measures):
        ratios = [row[i] / row[0] for row in times]
        spread = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        rows.append([name, f"{statistics.median(row[i] for row in times):.1f}", spread])
    print(text_table(["", unit, "ratio to the first (range)"], rows, markdown=True), "\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    steps = {
        "The default": stepping(),
        "Local knowledge": stepping(knowledge="local"),
        "Mean knowledge": stepping(knowledge="mean"),
        "4 power levels": stepping(power_levels_db=LEVELS),
    }
    table("µs per step", steps, rounds)
    policies = {
        "local-search": planning("local-search"),
        "sampled-greedy": planning("sampled-greedy", "mean"),
        "wmmse": planning("wmmse"),
    }
    table("ms per network", policies, rounds)


if __name__ == "__main__":
    main()
