"""The admission task's summary, as figures and as text."""

from typing import Any

from d2d_gym.evaluation.figures import Figures, Row
from d2d_gym.evaluation.summary import ratio_and_interval
from d2d_gym.formats.tables import duration, figure, share, text_table
from d2d_gym.radio.units import to_db

_AVERAGED = (
    "sum_rate sum_rate_mbps objective d2d_rate cellular_rate rate_per_pair rate_per_cellular "
    "over_cap pairs_served jain power_mw illegal_actions time_ms"
)


def _derived(means: Row, rows: list[Row]) -> Row:
    entry: Row = {"power_dbm": to_db(means["power_mw"]) if means["power_mw"] else None}
    entry |= dict.fromkeys(("share", "share_ci", "share_of", "proven_networks"))
    entry["knowledge"] = rows[0].get("knowledge", "perfect")
    entry["chose_powers"] = any(row.get("chose_powers") for row in rows)
    if rows[0]["upper_bound"] is not None:
        # The optimum is under the power rule, so it does not bound a policy that chooses powers.
        # With forfeits, so that breaking the cap cannot buy a share above 1.
        if not entry["chose_powers"]:
            entry["share"], entry["share_ci"] = ratio_and_interval(
                [row["forfeit_objective"] for row in rows], [row["upper_bound"] for row in rows]
            )
        entry["proven_networks"] = sum(row["bound_is_optimum"] for row in rows)
        entry["share_of"] = "optimum" if entry["proven_networks"] == len(rows) else "bound"
    return entry


def _text(entries: list[Row], settings: dict[str, Any]) -> list[str]:
    reference, penalty = settings["reference"], settings["penalty"]
    num_pairs, count, proven = (entries[0][k] for k in ("num_pairs", "networks", "proven_networks"))
    title = f"{num_pairs} pairs, {count} networks. Rates in bit/s/Hz, with 95% intervals."
    blocks = [title, _rates(entries, reference), _service(entries)]
    if proven is not None and proven < count:
        blocks.append(
            f"The optimum is proven on {proven} of {count} networks. On the rest, the search "
            "gives\nits best feasible allocation, and shares are of an upper bound."
        )
    if proven is not None and any(entry["chose_powers"] for entry in entries):
        blocks.append(
            "The optimum is under the power rule. Policies with their own powers have no share."
        )
    if proven is not None and penalty != "forfeit":
        blocks.append(
            f"The objective charges {penalty:g} per dB over the cap, so a policy that breaks the "
            "cap can pass the\noptimum, which keeps it. Shares are counted with the forfeit."
        )
    return blocks


def _rates(entries: list[Row], reference: str) -> str:
    share_of = entries[0]["share_of"]
    heading = ["policy", "sum rate", "Mbit/s", "objective", f"vs {reference}"]
    rows = [
        [
            entry["policy"],
            figure(entry["sum_rate"], ".1f", entry["sum_rate_ci"]),
            figure(entry["sum_rate_mbps"], ".1f"),
            figure(entry["objective"], ".1f"),
            figure(entry["objective_difference"], "+.1f", entry["objective_difference_ci"]),
            *([share(entry["share"], 2)] if share_of else []),
        ]
        for entry in entries
    ]
    heading += [f"of {share_of}"] if share_of else []
    for title, usual, texts in (
        ("knows", "perfect", [entry["knowledge"] for entry in entries]),
        ("powers", "rule", ["own" if entry["chose_powers"] else "rule" for entry in entries]),
    ):
        if set(texts) != {usual}:
            heading.append(title)
            rows = [[*row, text] for row, text in zip(rows, texts, strict=True)]
    return text_table(heading, rows)


def _service(entries: list[Row]) -> str:
    heading = [
        "policy",
        "over cap",
        "served",
        "per pair",
        "per user",
        "Jain",
        "dBm",
        "illegal",
        "ms",
    ]
    rows = [
        [
            entry["policy"],
            share(entry["over_cap"]),
            share(entry["pairs_served"]),
            figure(entry["rate_per_pair"], ".2f"),
            figure(entry["rate_per_cellular"], ".2f"),
            figure(entry["jain"], ".2f"),
            figure(entry["power_dbm"], ".1f"),
            figure(entry["illegal_actions"], ".3g"),
            duration(entry["time_ms"]),
        ]
        for entry in entries
    ]
    return text_table(heading, rows)


FIGURES = Figures(
    averaged=_AVERAGED.split(),
    compared=("sum_rate", "objective"),
    derived=_derived,
    text=_text,
    bars=("sum_rate", "objective", "over_cap", "pairs_served", "time_ms"),
    curves=("sum_rate", "objective", "over_cap", "pairs_served", "rate_per_cellular", "time_ms"),
)
