"""Files that `PairPolicy.save` wrote look for `Design` here."""

from d2d_agents.networks.scorer import Design

__all__ = ["Design"]
