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
    "W in watts": ({"interference_cap_dbm": -80}, ""),
    "colouring within 100 m": ({}, "@conflict_distance_m=100"),
    "colouring within 300 m": ({}, "@conflict_distance_m=300"),
}


def reproduce(
    networks: Annotated[int, Option(min=2, help="For each number of pairs")] = 200,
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

    def run(name: str, policies: dict[str, str], **fields: Any) -> Report:
        part = folder / name.replace(" ", "-").lower()
        with options.on_interrupt():
            return evaluate_once(
                policies, Scenario(**fields), networks, SIZES, part, overwrite, jobs=jobs
            )

    names = (MIS, COLOURING, f"{MIS}+repair", f"{COLOURING}+repair")
    report = run("paper", {name: name for name in names})
    style.save(charts.curves(report.summary, _FIGURES), folder / "figures.png", overwrite=True)
    for number, metric in enumerate(_FIGURES, start=1):
        style.save(charts.curves(report.summary, [metric]), folder / f"figure{number}.pdf", True)
    found = findings(report)
    text = text_table(["the paper's claim", "measure", "ours", "verdict"], found, markdown=True)
    if sensitivity:
        rows = [[finding.claim, finding.measure] for finding in found]
        for name, (fields, option) in _VARIANTS.items():
            variant = run(name, {MIS: MIS, COLOURING: COLOURING + option}, **fields)
            for row, finding in zip(rows, findings(variant), strict=True):
                row.append(f"{finding.value}, {finding.verdict}")
        text += "\n\n" + text_table(["claim", "measure", *_VARIANTS], rows, markdown=True)
    files.write_text(folder / _CLAIMS, text + "\n")
    print(f"{text}\n\nThe pair distance was chosen for the paper's power: a match is no evidence.")
    print(f"Saved {_CLAIMS}, figures.png and figure1.pdf to figure4.pdf in {folder}")
