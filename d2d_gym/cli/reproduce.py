"""`d2d-gym reproduce`."""

from typing import Annotated, Any

from typer import Option

from d2d_gym import Report, Scenario
from d2d_gym.cli import options
from d2d_gym.formats import files
from d2d_gym.formats.tables import text_table
from d2d_gym.studies.claims import COLOURING, MIS, SIZES, findings
from d2d_gym.studies.series import evaluate_once

_CLAIMS = "claims.md"
_FIGURES = ("sum_rate", "rate_per_pair", "rate_per_cellular", "power_dbm")
# What the paper leaves out: scenario fields, and the colouring's options.
_VARIANTS: dict[str, tuple[dict[str, Any], str]] = {
    "pairs 25 m apart": ({"pair_distance_m": 25}, ""),
    "pairs 50 m apart": ({"pair_distance_m": 50}, ""),
    "pairs 200 m apart": ({"pair_distance_m": 200}, ""),
    "W in watts": ({"scenario": "paper-watts"}, ""),
    "equal shares": ({}, "@shares=equal"),
    "colouring within 100 m": ({}, "@conflict_distance_m=100"),
    "colouring within 300 m": ({}, "@conflict_distance_m=300"),
}
_CAVEATS = """\
The second reading was found by trying readings until one came near the paper's result.
The pair distance was chosen for the paper's power. Neither match is evidence."""


def reproduce(
    networks: Annotated[int, options.whole(least=2, help="For each number of pairs")] = 200,
    sensitivity: Annotated[
        bool, Option("--sensitivity", help="Also vary what the paper leaves out (slower)")
    ] = False,
    jobs: options.Jobs = -1,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw the paper's four figures, and set each of its claims beside our measurement."""
    from d2d_gym.pictures import charts, style

    folder = options.results_folder(out, "reproduce", (networks, sensitivity), _CLAIMS, overwrite)

    def run(name: str, policies: dict[str, str], scenario: str = "paper", **fields: Any) -> Report:
        part, cell = folder / name.replace(" ", "-").lower(), Scenario.load(scenario, **fields)
        with options.on_interrupt():
            sized = {"scenario": cell, "num_pairs": SIZES}
            return evaluate_once(policies, sized, networks, part, overwrite, jobs=jobs)

    names = (MIS, COLOURING, f"{MIS}+repair", f"{COLOURING}+repair")
    ours = run("paper", {name: name for name in names})
    closest = run("paper-watts", {MIS: MIS, COLOURING: f"{COLOURING}@shares=equal"}, "paper-watts")
    for report, ending in ((ours, ""), (closest, "-watts")):
        everything = charts.panels(report.summary, _FIGURES)
        style.save(everything, folder / f"figures{ending}.png", overwrite=True)
    for number, metric in enumerate(_FIGURES, start=1):
        style.save(charts.panels(ours.summary, [metric]), folder / f"figure{number}.pdf", True)
    text = _side_by_side({"W in mW, shares by size": ours, "W in watts, equal shares": closest})
    if sensitivity:
        variants = {
            name: run(name, {MIS: MIS, COLOURING: COLOURING + option}, **fields)
            for name, (fields, option) in _VARIANTS.items()
        }
        text += "\n\n" + _side_by_side(variants)
    files.write_text(folder / _CLAIMS, text := f"{text}\n\n{_CAVEATS}\n")
    print(f"{text}Saved {_CLAIMS}, figures.png, figures-watts.png and four PDFs in {folder}")


def _side_by_side(readings: dict[str, Report]) -> str:
    rows = [
        [line[0].claim, line[0].measure, *(f"{found.value}, {found.verdict}" for found in line)]
        for line in zip(*map(findings, readings.values()), strict=True)
    ]
    return text_table(["the paper's claim", "measure", *readings], rows, markdown=True)
