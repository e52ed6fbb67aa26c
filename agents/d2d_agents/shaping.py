"""A potential for reward shaping: what greedy play would still earn on the subchannel in hand.

Near the optimum, two good actions differ by far less than a critic's error. Adding the change in
this potential to each reward keeps the best policy the same, and leaves the critic only
the agent's lead over greedy to learn. It is used in training alone.
"""

import numpy as np

from d2d_gym.envs.admission import admit, objective
from d2d_gym.envs.dynamics import Batch
from d2d_gym.envs.observation import WORTH, assess_pairs
from d2d_gym.envs.state import Links, Rules, links_at
from d2d_gym.jit import Array, kernel


def greedy_potential(batch: Batch) -> Array:
    changing = ("interference", "spent_mw", "admitted")
    links = batch.links._replace(**{name: getattr(batch.links, name).copy() for name in changing})
    earned = np.empty(len(batch.slots))
    _finish_greedily(batch.rules, batch.slots.copy(), links, batch.work[0], earned)
    return earned


@kernel
def _finish_greedily(rules: Rules, slots: Array, batch: Links, work: Array, earned: Array) -> None:
    for i in range(len(slots)):
        slot, links = slots[i], links_at(batch, i)
        before = objective(slot)
        while True:
            assess_pairs(rules, slot, links, work)
            best = 0
            for k in range(len(links.received)):
                if work[WORTH, k] > work[WORTH, best]:
                    best = k
            if not work[WORTH, best] > 0:
                break
            admit(rules, slot, links, best)
        earned[i] = objective(slot) - before
