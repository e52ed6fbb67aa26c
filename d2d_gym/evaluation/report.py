"""The result of an evaluation, and its files."""

import dataclasses
import functools
import itertools
import re
from pathlib import Path
from typing import Any

from d2d_gym.checks import InputError
from d2d_gym.evaluation.admission.figures import FIGURES
from d2d_gym.evaluation.figures import Row
from d2d_gym.evaluation.summary import summarise
from d2d_gym.formats import files
from d2d_gym.formats.files import PathLike
from d2d_gym.formats.settings import NEWEST

FORMAT = "d2d-gym-results"
FORMAT_VERSION = NEWEST[FORMAT]
RESULTS, TABLE, PLOT = "results.json", "networks.csv", "results.png"


@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """Print it for the tables. docs/evaluation.md defines every figure."""

    rows: list[Row]  # one per network and policy
    settings: dict[str, Any]  # the arguments of `evaluate` that repeat it
    versions: dict[str, str]  # of packages, and checksums of weights and network files

    @functools.cached_property
    def summary(self) -> list[Row]:
        """One entry per number of pairs and policy."""
        return summarise(self.rows, self.settings["reference"], FIGURES)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write results.json, networks.csv and results.png."""
        path = files.as_path("folder", folder)
        refuse_existing_results(path, overwrite)
        files.write_csv(path / TABLE, self.rows, FORMAT_VERSION)
        self.plot(path / PLOT, overwrite=True)
        settings = dict(self.settings)
        content = {"format": FORMAT, "format_version": FORMAT_VERSION}
        content |= {"scenario": settings.pop("scenario"), "settings": settings}
        content |= {"versions": self.versions, "summary": self.summary, "rows": self.rows}
        files.write_json(path / RESULTS, content)

    def plot(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Draw the main figures as PNG, SVG or PDF."""
        from d2d_gym.pictures import charts, style

        style.save(charts.overview(self.summary, FIGURES.bars, FIGURES.curves), path, overwrite)

    @staticmethod
    def load(source: PathLike) -> "Report":
        """Read results.json, or the folder that holds it."""
        path = files.as_path("source", source)
        path = path / RESULTS if path.is_dir() else path
        content = files.read_json(path)
        files.check_format(path, content, FORMAT, FORMAT_VERSION)
        try:
            settings = content["settings"] | {"scenario": content["scenario"]}
            if content["format_version"] == 1:
                settings |= {"knowledge": "perfect", "power_levels_db": None}
                settings["policies"] = {
                    k: _as_in_version_1(v) for k, v in settings["policies"].items()
                }
            report = Report(content["rows"], settings, content["versions"])
            str(report)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is damaged ({error!r}); restore it, or evaluate again."
            ) from error
        return report

    def __repr__(self) -> str:
        sizes = itertools.groupby(self.summary, key=lambda entry: entry["num_pairs"])
        return "\n\n".join(
            b for _, group in sizes for b in FIGURES.text(list(group), self.settings)
        )


def refuse_existing_results(folder: Path, overwrite: bool) -> None:
    for name in (RESULTS, TABLE, PLOT):
        files.refuse_existing(folder / name, overwrite)


def _as_in_version_1(spelling: str | None) -> str | None:
    """The paper's policies planned on the nominal power, so that is what repeats those rows."""
    grouping = r"(?i)^(\s*(mis-knapsack|max-is-knapsack|graph-coloring)\s*)(?=$|[@+])"
    return spelling and re.sub(grouping, r"\1@mean_power=nominal", spelling)
