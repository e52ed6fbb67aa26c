"""The paper's claims beside our measurements."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from d2d_gym.evaluation.cases import plan_cases
from d2d_gym.evaluation.report import Report
from d2d_gym.evaluation.summary import mean_and_interval, ratio_and_interval
from d2d_gym.radio.units import to_db

MIS, COLOURING = "mis-knapsack", "graph-coloring"
SIZES = [5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100]
_CROSSOVER = 20
_POWER_DBM, _POWER_TOLERANCE_DB = 2.2, 1.0


class Finding(NamedTuple):
    claim: str
    measure: str
    value: str
    verdict: str


def findings(report: Report) -> list[Finding]:
    """Each lead is a ratio of means, over the sizes that the claim covers."""
    few, many = (lambda size: size < _CROSSOVER), (lambda size: size >= _CROSSOVER)
    found = []
    for claim, measure, metric, first, sizes, claimed in (
        ("Colouring ahead below 20 pairs", "rate per pair", "rate_per_pair", COLOURING, few, None),
        ("", "sum rate", "sum_rate", COLOURING, few, None),
        ("MIS 25% ahead from 20 pairs", "rate per pair", "rate_per_pair", MIS, many, 0.25),
        ("", "sum rate", "sum_rate", MIS, many, 0.25),
        ("MIS cellular rate 8% lower", "rate per user", "rate_per_cellular", MIS, bool, -0.08),
    ):
        order = (first, MIS if first == COLOURING else COLOURING)
        columns = (np.array(_means(report, p, metric, sizes))[:, None] for p in order)
        ratio, interval = ratio_and_interval(*columns)
        lead, interval = (1 if ratio is None else ratio) - 1, interval or 0
        value = f"{100 * lead:+.1f} ± {100 * interval:.1f}%"
        found.append(Finding(claim, measure, value, verdict(lead, interval, claimed)))
    # The paper does not say which links it averages, and both policies avoid the expensive ones.
    settings = report.settings
    cases, _, _ = plan_cases(settings["scenario"], settings["networks"], settings["seed"], None)
    every_link_mw = [float(case.network().pair_power_mw.mean()) for case in cases]
    for claim, measure, powers_mw in (
        ("Power about 2.2 dBm", "MIS's links", _means(report, MIS, "power_mw", bool)),
        ("", "colouring's links", _means(report, COLOURING, "power_mw", bool)),
        ("", "all links, used or not", every_link_mw),
    ):
        mean_mw, interval_mw = mean_and_interval(powers_mw)
        power_dbm = to_db(mean_mw or 1e-30)
        value = f"{power_dbm:.1f} ± {to_db(1 + (interval_mw or 0) / (mean_mw or 1)):.1f} dBm"
        close = abs(power_dbm - _POWER_DBM) <= _POWER_TOLERANCE_DB
        found.append(Finding(claim, measure, value, "holds" if close else "fails"))
    return found


def verdict(lead: float, interval: float, claimed: float | None) -> str:
    """A claimed size holds if we measure from half to one and a half times as much."""
    if abs(lead) <= interval:
        return "unclear" if claimed is None or abs(claimed) / 2 <= 2 * interval else "fails"
    if lead * (claimed or 1) < 0:
        return "fails"
    return "holds" if claimed is None or 0.5 <= lead / claimed <= 1.5 else "sign only"


def _means(report: Report, policy: str, metric: str, sizes: Callable[[int], bool]) -> list[float]:
    """One mean per network number. Sizes share their first pairs, so they are not independent."""
    values: dict[int, list[float]] = {}
    for row in report.rows:
        if row["policy"] == policy and sizes(row["num_pairs"]) and row[metric] is not None:
            values.setdefault(row["network"], []).append(row[metric])
    return [statistics.fmean(group) for group in values.values()]
