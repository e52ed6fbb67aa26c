"""The engine's state: plain arrays with one entry, a slot, per environment."""

from typing import Any, NamedTuple

import numpy as np

from d2d_gym.compute.jit import Array, aligned_zeros, inline
from d2d_gym.radio.channel import padded

SHORTLIST_LENGTH = 8
Record = Any  # one element of a structured array, whose fields kernels read as attributes

SLOT = np.dtype(
    [
        # Which network, and where in it
        ("seed_key", "u8"),
        ("index", "i8"),
        ("key", "u8"),
        ("subchannel", "i8"),
        ("num_subchannels", "i8"),
        # Its constants
        ("noise_mw", "f8"),
        ("cap_mw", "f8"),
        ("max_power_mw", "f8"),
        # The subchannel in hand
        ("cellular_signal_mw", "f8"),
        ("bs_interference_mw", "f8"),
        ("d2d_rate", "f8"),
        ("cellular_rate", "f8"),
        ("penalty", "f8"),
        # The subchannels already closed
        ("total_d2d_rate", "f8"),
        ("total_cellular_rate", "f8"),
        ("total_penalty", "f8"),
        ("total_violations", "i8"),
        ("closed", "?"),  # the episode has ended, and the next has not begun
        ("opening", "?"),  # it has moved on to a subchannel that is yet to be set up
        ("given", "?"),  # Python supplies this network's subchannels
        ("waiting", "?"),  # for Python to supply a network or a subchannel
    ],
    align=True,
)


class Outcome(NamedTuple):
    """What the last step did. The totals hold where `finished` is set."""

    reward: float
    cost: float
    subchannel: int
    acted: bool
    terminated: bool
    illegal_action: bool
    finished: bool
    closed_subchannel: int
    admitted: int  # the pair, or -1
    sum_rate: float
    d2d_rate: float
    cellular_rate: float
    penalty: float
    objective: float
    violations: int
    feasible: bool


EVENT = np.dtype(list(Outcome.__annotations__.items()), align=True)


class Rules(NamedTuple):
    forfeit: bool
    penalty_per_db: float
    mask_violations: bool
    subchannel_episodes: bool
    shortlist: bool
    same_step_reset: bool
    draws_networks: bool  # False where networks come from files or need a user's function
    split: int


class Links(NamedTuple):
    """The pairs on the subchannel in hand. Powers without a unit are relative to the noise."""

    received: Array  # (K, P) [receiver, transmitter], zero on the diagonal
    sent: Array  # (K, P) its transpose, so that both directions are read in order
    signal: Array  # (P,)
    interference: Array  # (P,) noise, the cellular user and the admitted pairs
    power_mw: Array  # (P,)
    loudness_mw: Array  # (P,) at the BS
    spent_mw: Array  # (P,) on this network so far
    admitted: Array  # (P,)
    shortlist: Array  # (8,) pairs, or -1
    picked: Array  # (P,) scratch, see `pick`


def empty_links(count: int, num_pairs: int) -> Links:
    row = (count, padded(num_pairs))
    interference = aligned_zeros(row)
    interference[:] = 1
    return Links(
        received=aligned_zeros((count, num_pairs, row[1]), np.float32),
        sent=aligned_zeros((count, num_pairs, row[1]), np.float32),
        signal=aligned_zeros(row, np.float32),
        interference=interference,
        power_mw=aligned_zeros(row),
        loudness_mw=aligned_zeros(row),
        spent_mw=aligned_zeros(row),
        admitted=aligned_zeros(row, np.uint8),
        shortlist=np.full((count, SHORTLIST_LENGTH), -1, np.int64),
        picked=aligned_zeros(row, np.uint32),
    )


@inline
def links_at(batch: Links, i: int) -> Links:
    return Links(
        batch.received[i],
        batch.sent[i],
        batch.signal[i],
        batch.interference[i],
        batch.power_mw[i],
        batch.loudness_mw[i],
        batch.spent_mw[i],
        batch.admitted[i],
        batch.shortlist[i],
        batch.picked[i],
    )


@inline
def pick(links: Links, values: Array) -> int:
    """List the pairs with a positive value in `links.picked`, and return how many there are.

    An `if` in a loop over all pairs would often be mispredicted.
    """
    count = 0
    for k in range(len(links.received)):
        links.picked[np.uint64(count)] = k
        count += values[k] > 0
    return count
