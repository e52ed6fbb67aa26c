"""The cell without D2D."""

import numpy as np

from d2d_gym import Network
from d2d_gym.compute.jit import Array


class NoD2D:
    def allocate(self, network: Network) -> Array:
        return np.zeros((network.num_subchannels, network.num_pairs), bool)
