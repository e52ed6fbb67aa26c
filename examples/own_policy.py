"""Compare a policy of your own with the optimum.

From this folder, the command line takes it too: d2d-gym evaluate own_policy:quietest greedy
"""

import numpy as np

from d2d_gym import evaluate


def quietest(network):
    """Give each subchannel to the three pairs that the base station hears least."""
    loudness_mw = network.pair_power_mw * network.pair_bs_gain
    allocation = loudness_mw.argsort(axis=1).argsort(axis=1) < 3
    within_budget = np.cumsum(network.pair_power_mw * allocation, axis=0) <= network.max_power_mw
    return allocation & within_budget


if __name__ == "__main__":
    policies = [quietest, "greedy", "optimal"]
    print(evaluate(policies, "small", networks=20))
