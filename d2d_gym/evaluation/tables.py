"""A summary as plain-text tables."""

import io
import itertools
import math
from collections.abc import Sequence

from d2d_gym.evaluation.metrics import Row


def figure(value: float | None, style: str, interval: float | None = None) -> str:
    if value is None:
        return "-"
    return f"{value:{style}}" + ("" if interval is None else f" ± {interval:{style.lstrip('+')}}")


def share(value: float | None, digits: int = 1) -> str:
    """A percentage that reads 0 or 100 only where it is exactly that."""
    if value is None:
        return "-"
    step = 10.0 ** -(digits + 2)
    if 0 < value < step:
        return f"<{step:.{digits}%}"
    return f">{1 - step:.{digits}%}" if 1 - step < value < 1 - 1e-12 else f"{value:.{digits}%}"


def duration(time_ms: float) -> str:
    return f"{time_ms:,.{min(max(1 - math.floor(math.log10(max(time_ms, 1e-3))), 0), 2)}f}"


def text_table(
    heading: Sequence[str], rows: Sequence[Sequence[str]], markdown: bool = False
) -> str:
    """As wide as it needs to be: a terminal may wrap a line, but no digit is dropped."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(text: str) -> Text:
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        return Text(text.replace("|", "\\|") if markdown else text)

    style = box.MARKDOWN if markdown else box.SIMPLE_HEAD
    table = Table(box=style, show_edge=markdown, pad_edge=markdown, collapse_padding=not markdown)
    for i, title in enumerate(heading):
        table.add_column(cell(title), justify="right" if i else "left")
    for row in rows:
        table.add_row(*map(cell, row))
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines() if line.strip())


def summary_text(summary: Sequence[Row], reference: str) -> str:
    blocks = []
    for num_pairs, group in itertools.groupby(summary, key=lambda entry: entry["num_pairs"]):
        entries = list(group)
        count, proven = entries[0]["networks"], entries[0]["proven_networks"]
        title = f"{num_pairs} pairs, {count} networks. Rates in bit/s/Hz, with 95% intervals."
        blocks += [title, _rates(entries, reference), _service(entries)]
        if proven is not None and proven < count:
            blocks.append(
                f"The optimum is proven on {proven} of {count} networks. On the rest, the search "
                "gives\nits best feasible allocation, and shares are of an upper bound."
            )
    return "\n\n".join(blocks)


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
    return text_table(heading + ([f"of {share_of}"] if share_of else []), rows)


def _service(entries: list[Row]) -> str:
    heading = ["policy", "over cap", "served", "per pair", "per user", "Jain", "dBm", "ms"]
    rows = [
        [
            entry["policy"],
            share(entry["over_cap"]),
            share(entry["pairs_served"]),
            figure(entry["rate_per_pair"], ".2f"),
            figure(entry["rate_per_cellular"], ".2f"),
            figure(entry["jain"], ".2f"),
            figure(entry["power_dbm"], ".1f"),
            duration(entry["time_ms"]),
        ]
        for entry in entries
    ]
    return text_table(heading, rows)
