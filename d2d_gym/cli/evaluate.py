"""`d2d-gym evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import d2d_gym
from d2d_gym.cli import options
from d2d_gym.evaluation.evaluate import labelled
from d2d_gym.evaluation.report import PLOT, RESULTS, TABLE
from d2d_gym.radio.scenario import as_scenario

_DEFAULT = "pretrained local-search greedy mis-knapsack+repair graph-coloring+repair no-d2d"


@options.with_scenario_flags
def evaluate(
    fields: dict[str, Any],
    policies: Annotated[
        list[str] | None, Argument(help="Names, run folders or module:function; LABEL=... renames")
    ] = None,
    networks: Annotated[str, Option(help="How many, or a network file or folder")] = "100",
    seed: Annotated[int, Option(help="Which test networks")] = 0,
    reference: Annotated[str | None, Option(help="Differences are from this policy")] = None,
    penalty: Annotated[str, Option(help=options.PENALTY_HELP, show_default=False)] = "forfeit",
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare policies on the same test networks. --num-pairs takes a list: 20,50,100."""
    request = (policies, fields, networks, seed, reference, penalty)
    out = options.results_folder(out, "evaluate", request, RESULTS, overwrite)
    sizes, count = fields.pop("num_pairs", None), options.parse_value(networks)
    scenario = as_scenario(fields.pop("scenario", None), **fields) if fields else None
    with options.on_interrupt():
        report = d2d_gym.evaluate(
            with_labels(policies or _DEFAULT.split()),
            scenario,
            count if isinstance(count, int | float) else networks,
            seed,
            num_pairs=sizes,
            reference=reference,
            penalty=options.parse_value(penalty),
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            overwrite=overwrite,
            progress=True,
        )
    print(f"{report}\n\nSaved {RESULTS}, {TABLE} and {PLOT} in {out}")


def with_labels(texts: list[str]) -> dict[str, str]:
    """Split off each LABEL=, where the sign is not part of an option or of a folder's name."""
    pairs = []
    for text in texts:
        label, equals, policy = text.partition("=")
        renamed = equals and label and "@" not in label and not Path(text).exists()
        pairs.append((label, policy) if renamed else (text, text))
    labelled([label for label, _ in pairs])  # which refuses repeats
    return dict(pairs)
