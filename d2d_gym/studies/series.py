"""One evaluation among several, for commands that resume as a whole."""

from pathlib import Path
from typing import Any

from d2d_gym.checks import InputError
from d2d_gym.evaluation.evaluate import evaluate
from d2d_gym.evaluation.figures import same_figures
from d2d_gym.evaluation.report import RESULTS, Report
from d2d_gym.radio.scenario import Scenario


def evaluate_once(
    policies: dict[str, Any],
    scenario: Scenario,
    networks: int,
    sizes: list[int],
    out: Path,
    overwrite: bool,
    **workers: Any,
) -> Report:
    """Reuse the report in `out` if its settings match and its first networks come out the same."""
    if overwrite or not (out / RESULTS).exists():
        keywords: dict[str, Any] = {"num_pairs": sizes, "out": out, "overwrite": overwrite}
        return evaluate(policies, scenario, networks, progress=True, **keywords, **workers)
    stored, fresh = Report.load(out), evaluate(policies, scenario, 1, num_pairs=sizes)
    firsts = [row for row in stored.rows if row["network"] == 0]
    if stored.settings != fresh.settings | {"networks": networks} or not same_figures(
        firsts, fresh.rows
    ):
        raise InputError(
            f"{out} holds other results. Choose another folder, or ask to overwrite it."
        )
    return stored
