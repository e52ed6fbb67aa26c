"""Fixed positions, in metres from the base station."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from d2d_gym import checks
from d2d_gym.checks import InputError
from d2d_gym.compute.jit import Array
from d2d_gym.formats import files
from d2d_gym.formats.positions import MAX_RANGE_M, read_positions
from d2d_gym.radio import plausibility

Points = tuple[tuple[float, float], ...]


@dataclasses.dataclass(frozen=True, repr=False)
class Layout:
    cellular_m: Points
    pair_tx_m: Points
    pair_rx_m: Points

    @property
    def pair_lengths_m(self) -> Array:
        return np.asarray(np.linalg.norm(np.subtract(self.pair_tx_m, self.pair_rx_m), axis=1))

    def __repr__(self) -> str:
        return f"Layout({len(self.cellular_m)} cellular users, {len(self.pair_tx_m)} pairs)"


def as_layout(source: object) -> Layout:
    """From the path of a CSV file, or from a dict of `Layout`'s fields."""
    if isinstance(source, Layout):
        return source
    if not isinstance(source, Mapping):
        source = read_positions(files.as_path("layout", source))
    names = [field.name for field in dataclasses.fields(Layout)]
    checks.known_keys("layout field", source, names)
    layout = Layout(*(_points(name, source.get(name)) for name in names))
    if len(layout.pair_tx_m) != len(layout.pair_rx_m):
        raise InputError(
            f"layout has {len(layout.pair_tx_m)} points in pair_tx_m and "
            f"{len(layout.pair_rx_m)} in pair_rx_m; give one of each per pair."
        )
    plausibility.check_pair_lengths(layout.pair_lengths_m)
    return layout


def _points(name: str, value: object) -> Points:
    points = np.asarray(value, dtype=object)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise InputError(f"layout.{name} has shape {points.shape}; give a list of [x, y] points.")
    limits = (-MAX_RANGE_M, MAX_RANGE_M)
    return tuple(
        (checks.number(f"layout.{name}", x, *limits), checks.number(f"layout.{name}", y, *limits))
        for x, y in points
    )
