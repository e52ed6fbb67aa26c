"""Means, 95% intervals and paired differences over networks."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from d2d_gym.evaluation.metrics import Row
from d2d_gym.radio.units import to_db

_AVERAGED = (
    "sum_rate sum_rate_mbps objective d2d_rate cellular_rate rate_per_pair rate_per_cellular "
    "over_cap pairs_served jain power_mw time_ms"
)


def summarise(rows: Sequence[Row], reference: str) -> list[Row]:
    """One entry per size and policy. A name ending in `_ci` is half a 95% interval."""
    groups: dict[tuple[int, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["num_pairs"], row["policy"]), []).append(row)
    return [
        _entry(groups[key], groups[key[0], reference]) for key in sorted(groups, key=lambda k: k[0])
    ]


def mean_and_interval(values: Iterable[float | None]) -> tuple[float | None, float | None]:
    """Student's t, over the values that exist."""
    from scipy.special import stdtrit

    known = np.array([value for value in values if value is not None], dtype=float)
    if len(known) < 2:
        return (float(known[0]) if len(known) else None), None
    error = known.std(ddof=1) / math.sqrt(len(known))
    return float(known.mean()), float(stdtrit(len(known) - 1, 0.975) * error)


def ratio_and_interval(
    top: Sequence[float], bottom: Sequence[float]
) -> tuple[float | None, float | None]:
    """The ratio of two paired means, with its interval by the delta method."""
    if not sum(bottom):
        return None, None
    ratio = sum(top) / sum(bottom)
    residuals = (np.array(top) - ratio * np.array(bottom)) / np.mean(bottom)
    return ratio, mean_and_interval(residuals)[1]


def _entry(rows: list[Row], reference: list[Row]) -> Row:
    entry = {"policy": rows[0]["policy"], "num_pairs": rows[0]["num_pairs"], "networks": len(rows)}
    for name in _AVERAGED.split():
        entry[name], entry[f"{name}_ci"] = mean_and_interval(row[name] for row in rows)
    entry["power_dbm"] = to_db(entry["power_mw"]) if entry["power_mw"] else None
    for name in ("sum_rate", "objective"):
        leads = (row[name] - other[name] for row, other in zip(rows, reference, strict=True))
        entry[f"{name}_difference"], entry[f"{name}_difference_ci"] = mean_and_interval(leads)
    entry |= dict.fromkeys(("share", "share_ci", "share_of", "proven_networks"))
    if rows[0]["upper_bound"] is not None:
        # With forfeits, so that breaking the cap cannot buy a share above 1.
        entry["share"], entry["share_ci"] = ratio_and_interval(
            [row["forfeit_objective"] for row in rows], [row["upper_bound"] for row in rows]
        )
        entry["proven_networks"] = sum(row["bound_is_optimum"] for row in rows)
        entry["share_of"] = "optimum" if entry["proven_networks"] == len(rows) else "bound"
    return entry
