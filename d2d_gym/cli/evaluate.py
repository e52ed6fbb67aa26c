"""`d2d-gym evaluate`."""

from typing import Annotated, Any

from typer import Argument, Option

import d2d_gym
from d2d_gym.cli import options
from d2d_gym.evaluation.evaluate import labelled
from d2d_gym.evaluation.report import PLOT, RESULTS, TABLE
from d2d_gym.policies.catalogue import is_spelling
from d2d_gym.radio.scenario import as_scenario

_DEFAULT = "pretrained local-search greedy mis-knapsack+repair graph-coloring+repair no-d2d"


@options.with_scenario_flags
def evaluate(
    fields: dict[str, Any],
    policies: Annotated[
        list[str] | None, Argument(help="Names, run folders or module:function; LABEL=... renames")
    ] = None,
    networks: Annotated[str, Option(help="How many, or a network file or folder")] = "100",
    seed: Annotated[int, options.whole(help="Which test networks")] = 0,
    reference: Annotated[str | None, Option(help="Differences are from this policy")] = None,
    penalty: Annotated[str, Option(help=options.PENALTY_HELP, show_default=False)] = "forfeit",
    knowledge: options.Knowledge = "perfect",
    power_levels_db: options.Levels = None,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare policies on the same test networks. --num-pairs takes a list: 20,50,100."""
    request = (policies, fields, networks, seed, reference, penalty, knowledge, power_levels_db)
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
            knowledge=knowledge,
            power_levels_db=options.parse_value(power_levels_db),
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            overwrite=overwrite,
            progress=True,
        )
    print(f"{report}\n\nSaved {RESULTS}, {TABLE} and {PLOT} in {out}")


def with_labels(texts: list[str]) -> dict[str, str]:
    """Split off each LABEL=, where the sign is not part of an option or of a folder's name."""
    pairs = [_split_label(text) for text in texts]
    labelled([label for label, _ in pairs])  # which refuses repeats
    return dict(pairs)


def _split_label(text: str) -> tuple[str, str]:
    splits = [(text[:i], text[i + 1 :]) for i, sign in enumerate(text) if i and sign == "="]
    if is_spelling(text) or not splits:
        return text, text
    # Where nothing is known, the error should name the likeliest policy.
    unlabelled = (text, text) if "@" in splits[0][0] else splits[-1 if "@" not in text else 0]
    return next((split for split in splits if is_spelling(split[1])), unlabelled)
