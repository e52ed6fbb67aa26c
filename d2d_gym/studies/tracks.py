"""The four tracks, and each one's fixed protocol. Changing a cell needs a new version."""

from collections.abc import Mapping
from typing import Any, NamedTuple

VERSION, NETWORKS = 1, 200
Cells = dict[str, dict[str, Any]]  # changes to the track's own cell, which comes first


class Track(NamedTuple):
    options: dict[str, Any]  # of `evaluate`
    agent: str  # the shipped one, and its recipe
    simple: str  # the rule that every cell is measured from
    rivals: tuple[str, ...]  # which also play every cell
    others: tuple[str, ...]  # which play the first
    cells: Cells
    figure: str = "objective"
    tuned: Mapping[str, str] = {}  # the simple rule's options in each cell, where they differ


_SIZES: Cells = {f"{count}-pairs": {"num_pairs": count} for count in (20, 100)}
TRACKS = {
    "perfect": Track(
        options={},
        agent="pretrained",
        simple="greedy",
        rivals=("local-search",),
        others=(
            "optimal",
            "iterated-local-search",
            "fplinq",
            "itlinq-plus",
            "random-shortlist",
            "graph-coloring+repair",
            "max-is-knapsack+repair",
            "mis-knapsack+repair",
            "max-is-knapsack",
            "mis-knapsack",
            "hungarian",
            "graph-coloring",
            "no-d2d",
            "random",
        ),
        cells={
            "paper": {},
            **_SIZES,
            "200-pairs": {"num_pairs": 200},
            "10-to-50-m": {"pair_distance_m": (10, 50)},
            "200-m": {"pair_distance_m": 200},
            "edge": {"pair_region": "edge"},
            "center": {"pair_region": "center"},
            "cap-120-dbm": {"interference_cap_dbm": -120},
            "cap-100-dbm": {"interference_cap_dbm": -100},
        },
    ),
    "mean": Track(
        options={"knowledge": "mean"},
        agent="pretrained-mean",
        simple="greedy",
        rivals=("sampled-greedy",),
        others=(
            "local-search@cap_margin_db=1.5",
            "mis-knapsack@cap_margin_db=6@sinr_threshold_db=-10",
            "mis-knapsack",
            "graph-coloring@cap_margin_db=6@sinr_threshold_db=-40+repair",
            "graph-coloring@sinr_threshold_db=30",
            "no-d2d",
        ),
        cells={"paper": {}, **_SIZES},
        tuned={"paper": "@cap_margin_db=1.5", "100-pairs": "@cap_margin_db=3"},
    ),
    "power": Track(
        options={"power_levels_db": [0, 6, 12, 18]},
        agent="pretrained-power",
        simple="greedy",
        rivals=("wmmse",),
        others=(
            "pretrained-power+power",
            "local-search+power",
            "local-search",
            "mis-knapsack+repair+power",
            "graph-coloring+repair+power",
            "mis-knapsack+repair",
            "graph-coloring+repair",
        ),
        cells={"paper": {}, **_SIZES},
    ),
    "traffic": Track(
        options={"task": "traffic"},
        agent="pretrained-traffic",
        simple="best-response",
        rivals=("max-weight", "priced-response"),
        others=("max-weight@knowledge=perfect", "mis-knapsack", "graph-coloring", "random"),
        cells={
            "busy": {},
            **_SIZES,
            "half-load": {"packets_per_s": 10},
            "double-load": {"packets_per_s": 40},
            "30-kmh": {"speed_kmh": 30},
            "umi": {"bs_path_loss": "umi", "device_path_loss": {"model": "umi", "los": "never"}},
        },
        figure="delivered",
    ),
}
