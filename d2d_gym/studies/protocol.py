"""The leaderboard's fixed protocol, and its tables. Changing a cell needs a new version."""

from collections.abc import Mapping
from typing import Any

from d2d_gym.evaluation.figures import Row
from d2d_gym.evaluation.report import Report
from d2d_gym.formats import tables

VERSION, NETWORKS = 1, 200
HEADLINE = "paper"
CELLS: dict[str, dict[str, Any]] = {
    HEADLINE: {},
    "20-pairs": {"num_pairs": 20},
    "100-pairs": {"num_pairs": 100},
    "200-pairs": {"num_pairs": 200},
    "10-to-50-m": {"pair_distance_m": (10, 50)},
    "200-m": {"pair_distance_m": 200},
    "edge": {"pair_region": "edge"},
    "center": {"pair_region": "center"},
    "cap-120-dbm": {"interference_cap_dbm": -120},
    "cap-100-dbm": {"interference_cap_dbm": -100},
}
EVERYWHERE = ("pretrained", "local-search", "greedy")
HEADLINE_ONLY = (
    "optimal fplinq itlinq-plus random-shortlist graph-coloring+repair max-is-knapsack+repair "
    "mis-knapsack+repair max-is-knapsack mis-knapsack hungarian graph-coloring no-d2d random"
)


def ranking(reports: Mapping[str, Report]) -> list[Row]:
    return sorted(reports[HEADLINE].summary, key=lambda entry: -entry["objective"])


def leads(report: Report) -> list[Row]:
    """Each rival's paired difference from greedy, as a share of greedy's objective."""
    (base,) = (entry["objective"] for entry in report.summary if entry["policy"] == "greedy")
    return [
        entry
        | {
            "lead": entry["objective_difference"] / base,
            "lead_ci": entry["objective_difference_ci"] / base,
        }
        for entry in report.summary
        if entry["policy"] not in ("greedy", *HEADLINE_ONLY.split())
    ]


def markdown(reports: Mapping[str, Report]) -> str:
    entries = ranking(reports)
    count, proven = entries[0]["networks"], entries[0]["proven_networks"]
    title = f"Protocol {VERSION}" if count == NETWORKS else f"Not protocol {VERSION}"
    heading = ["policy", "sum rate (bit/s/Hz)", f"of {entries[0]['share_of']}", "over cap"]
    rows = [
        [
            entry["policy"],
            tables.figure(entry["sum_rate"], ".1f", entry["sum_rate_ci"]),
            tables.share(entry["share"], 2),
            tables.share(entry["over_cap"]),
            tables.share(entry["pairs_served"]),
            tables.duration(entry["time_ms"]),
        ]
        for entry in entries
    ]
    blocks = (
        f"{title}: {count} test networks per cell. On the paper's cell, with the "
        f"optimum proven on {proven}:",
        tables.text_table([*heading, "pairs served", "ms per network"], rows, markdown=True),
        "Objective above greedy's, in percent, with paired 95% intervals. A star marks a policy "
        "that went over the cap at least once:",
        _cells_table(reports),
    )
    return "\n\n".join(blocks) + "\n"


def _cells_table(reports: Mapping[str, Report]) -> str:
    policies = [entry["policy"] for entry in leads(reports[HEADLINE])]
    rows = []
    for cell, report in reports.items():
        texts = {
            entry["policy"]: tables.figure(100 * entry["lead"], "+.2f", 100 * entry["lead_ci"])
            + "*" * (entry["over_cap"] > 0)
            for entry in leads(report)
        }
        rows.append([cell, *(texts.get(policy, "-") for policy in policies)])
    return tables.text_table(["cell", *policies], rows, markdown=True)
