"""Means, 95% intervals and paired differences over networks."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from d2d_gym.evaluation.figures import Figures, Row


def summarise(rows: Sequence[Row], reference: str, figures: Figures) -> list[Row]:
    """One entry per size and policy. A name ending in `_ci` is half a 95% interval."""
    groups: dict[tuple[int, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["num_pairs"], row["policy"]), []).append(row)
    return [
        _entry(groups[key], groups[key[0], reference], figures)
        for key in sorted(groups, key=lambda k: k[0])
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


def _entry(rows: list[Row], reference: list[Row], figures: Figures) -> Row:
    entry = {"policy": rows[0]["policy"], "num_pairs": rows[0]["num_pairs"], "networks": len(rows)}
    for name in figures.averaged:
        entry[name], entry[f"{name}_ci"] = mean_and_interval(row.get(name) for row in rows)
    for name in figures.compared:
        leads = (row[name] - other[name] for row, other in zip(rows, reference, strict=True))
        entry[f"{name}_difference"], entry[f"{name}_difference_ci"] = mean_and_interval(leads)
    return entry | figures.derived(entry, rows)
