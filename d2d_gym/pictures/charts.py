"""Charts of evaluations and of training."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from d2d_gym.compute.jit import Array
from d2d_gym.pictures import style

Summary = Sequence[Mapping[str, Any]]
_LABELS = {
    "sum_rate": "Sum rate (bit/s/Hz)",
    "objective": "Objective (bit/s/Hz)",
    "rate_per_pair": "Rate per D2D pair (bit/s/Hz)",
    "rate_per_cellular": "Rate per cellular user (bit/s/Hz)",
    "over_cap": "Subchannels over the cap (%)",
    "pairs_served": "Pairs served (%)",
    "power_dbm": "Power per D2D link (dBm)",
    "time_ms": "Time per network (ms)",
}
_PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}")


def overview(summary: Summary, for_one_size: Sequence[str], for_several: Sequence[str]) -> Figure:
    notes = ([entry[name] for entry in summary] for name in ("policy", "knowledge", "chose_powers"))
    summary = [
        {**e, "policy": label} for e, label in zip(summary, style.noted(*notes), strict=True)
    ]
    for_one_size, for_several = (
        [name for name in names if any(entry[name] is not None for entry in summary)]
        for names in (for_one_size, for_several)
    )
    if len({entry["num_pairs"] for entry in summary}) > 1:
        return curves(summary, for_several)
    figure = style.new_figure(13, 1.3 + 0.32 * len(summary))
    panels = figure.subplots(1, len(for_one_size), sharey=True)
    for axes, metric in zip(panels, for_one_size, strict=True):
        _bars(axes, summary, metric)
    first = summary[0]
    figure.suptitle(f"{first['num_pairs']} pairs, {first['networks']} networks; 95% intervals")
    return figure


def curves(summary: Summary, metrics: Sequence[str]) -> Figure:
    """Each metric against the number of pairs."""
    rows = min(len(metrics), 2)
    columns = -(-len(metrics) // rows)
    policies = list(dict.fromkeys(entry["policy"] for entry in summary))
    figure = style.new_figure(max(4.2 * columns, 5.6), 3.2 * rows + 0.9)
    for place, metric in enumerate(metrics, start=1):
        axes = figure.add_subplot(rows, columns, place)
        for i, policy in enumerate(policies):
            entries = [entry for entry in summary if entry["policy"] == policy]
            _curve(axes, entries, *_values(entries, metric), policy, i)
        axes.set(xlabel="D2D pairs", ylabel=_LABELS[metric])
        if metric == "time_ms":
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(_PLAIN_NUMBERS)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=max(columns, 2), frameon=False)
    figure.suptitle(f"Means of {summary[0]['networks']} networks; 95% intervals", fontsize=10)
    return figure


def leaderboard(headline: Summary, leads: Summary) -> Figure:
    """Shares of the optimum, and the lead over greedy at each size."""
    figure = style.new_figure(11, max(1.2 + 0.25 * len(headline), 4))
    left, right = figure.subplots(1, 2, width_ratios=(5, 4))
    bars = _bars(left, headline, "share")
    left.bar_label(bars, fmt="%.1f", padding=3, fontsize=9)
    left.set(xlim=(0, 112), xticks=range(0, 101, 20), title=f"{headline[0]['num_pairs']} pairs")
    left.set_xlabel(f"Objective (% of the {headline[0]['share_of']})")
    for i, policy in enumerate(dict.fromkeys(entry["policy"] for entry in leads)):
        entries = [entry for entry in leads if entry["policy"] == policy]
        _curve(right, entries, *_values(entries, "lead"), policy, i)
    right.axhline(0, color=style.GREY, linewidth=1)
    right.set(xlabel="D2D pairs", ylabel="Objective above greedy's (%)", title="By size")
    right.legend(frameon=False, fontsize=9)
    return figure


def learning_curve(history: Summary, baselines: Mapping[str, float]) -> Figure:
    figure = style.new_figure(10, 4.2)
    whole, close = figure.subplots(1, 2)
    steps, objectives = ([row[name] for row in history] for name in ("steps", "objective"))
    for axes in (whole, close):
        axes.plot(steps, objectives, label="agent", markersize=4, zorder=3, **style.series(0))
        for i, (name, level) in enumerate(baselines.items(), start=1):
            dashes = (0, (1 + i, 1.5))
            axes.axhline(level, label=name, color=style.series(i)["color"], linestyle=dashes)
        axes.set(xlabel="Environment steps", xlim=(0, 1.02 * max(steps[-1], 10)))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        style.tidy(axes)
    whole.set(ylabel="Validation objective (bit/s/Hz)", title="Whole range")
    top = max(*baselines.values(), *objectives, 1e-9)
    close.set(ylim=(0.94 * top, 1.005 * top), title="The top 6%")
    figure.legend(
        *whole.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def _values(entries: Summary, metric: str) -> tuple[Array, Array]:
    def column(name: str) -> Array:
        return np.array([entry[name] for entry in entries], dtype=float)

    if metric == "power_dbm":
        return column(metric), 10 / math.log(10) * column("power_mw_ci") / column("power_mw")
    if metric == "time_ms":  # skewed, so an interval would reach below zero
        return column(metric), np.zeros(len(entries))
    scale = 100 if metric in ("over_cap", "pairs_served", "share", "lead") else 1
    return scale * column(metric), scale * column(f"{metric}_ci")


def _curve(axes: Axes, entries: Summary, means: Array, errors: Array, policy: str, i: int) -> None:
    sizes, look = [entry["num_pairs"] for entry in entries], style.series(i)
    axes.plot(sizes, means, label=style.plain(policy), markersize=5, linewidth=1.3, **look)
    axes.fill_between(sizes, means - errors, means + errors, color=look["color"], alpha=0.15, lw=0)
    style.tidy(axes)


def _bars(axes: Axes, entries: Summary, metric: str) -> Any:
    means, errors = _values(entries, metric)
    places, bars = np.arange(len(entries)), None
    if metric == "time_ms":  # a bar's length means nothing on a logarithmic axis
        axes.semilogx(means, places, "o", color=style.BLUE)
        axes.xaxis.set_major_formatter(_PLAIN_NUMBERS)
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    else:
        bars = axes.barh(places, means, xerr=np.nan_to_num(errors), color=style.BLUE, height=0.7)
    if metric in ("over_cap", "pairs_served"):
        axes.set_xlim(0, 103)
    for place in places[means == 0]:
        axes.annotate("0", (0, place), (3, 0), textcoords="offset points", va="center")
    axes.set_yticks(places, [style.plain(entry["policy"]) for entry in entries])
    axes.set(xlabel=_LABELS.get(metric), ylim=(len(entries) - 0.4, -0.6))
    style.tidy(axes, "x")
    return bars
