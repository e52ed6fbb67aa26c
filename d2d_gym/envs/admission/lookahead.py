"""What greedy play would still earn on the subchannel in hand."""

import numpy as np

from d2d_gym.compute.jit import Array, kernel
from d2d_gym.envs.admission.dynamics import Batch
from d2d_gym.envs.admission.observation import WORTH, assess_pairs
from d2d_gym.envs.admission.rules import admit, objective
from d2d_gym.envs.admission.state import Links, Rules, links_at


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
