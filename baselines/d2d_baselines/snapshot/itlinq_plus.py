"""ITLinQ+ (Yi and Caire): admit a link if treating interference as noise stays optimal."""

import numpy as np

from d2d_baselines.snapshot.subchannel import (
    Subchannel,
    fill_in_turn,
    fits,
    solo_gain,
    with_cellular_link,
)
from d2d_gym import Network
from d2d_gym.compute.jit import Array

_ETA, _GAMMA = 0.9, 0.1


class ItlinqPlus:
    def allocate(self, network: Network) -> Array:
        return fill_in_turn(network, _choose)


def _choose(sub: Subchannel, allowed: Array) -> Array:
    # Power control gives every pair the same SNR, so priority goes by what each would earn alone.
    gain = solo_gain(sub)
    pairs = np.array(
        [k for k in np.argsort(-gain, kind="stable") if allowed[k] and gain[k] > 0], int
    )
    inr = with_cellular_link(sub, pairs)
    chosen, links = np.zeros(len(allowed), bool), [0]
    # For each admitted link, the smallest INR that it gets from, and gives to, the others.
    weakest_in, weakest_out = np.ones((2, 1))
    for link, k in enumerate(pairs, start=1):
        towards, away = inr[links, link], inr[link, links]
        level = inr[link, link] ** _ETA
        if (
            (level * weakest_in**_GAMMA >= towards).all()
            and (level * weakest_out**_GAMMA >= away).all()
            and fits(sub, chosen, k)
        ):
            if len(links) == 1:
                weakest_in, weakest_out = towards, away
            weakest_in = np.append(np.minimum(weakest_in, towards), away.min())
            weakest_out = np.append(np.minimum(weakest_out, away), towards.min())
            chosen[k] = True
            links.append(link)
    return chosen
