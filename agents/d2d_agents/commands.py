"""The `train` and `demo` commands."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import d2d_agents
from d2d_agents.runs.store import Settings
from d2d_gym import InputError, evaluate
from d2d_gym.cli import options
from d2d_gym.evaluation.report import PLOT
from d2d_gym.formats import files

_DEMO_RIVALS = (
    "local-search greedy mis-knapsack+repair mis-knapsack graph-coloring+repair graph-coloring "
    "random no-d2d"
)


@options.with_scenario_flags
def train(
    fields: dict[str, Any],
    out: Annotated[
        Path | None, Option(help="The run's folder; a new one in runs/ by default")
    ] = None,
    algo: Annotated[str | None, Option(help="maskable-ppo (the default), ppo, dqn or a2c")] = None,
    steps: Annotated[
        int | None, options.whole(help="Environment steps; 400,000 by default")
    ] = None,
    seed: Annotated[int | None, options.whole(help="0 by default")] = None,
    network: Annotated[str | None, Option(help="For maskable-ppo: rows, graph or mlp")] = None,
    recipe: Annotated[str | None, Option(help="'pretrained', or a JSON file of settings")] = None,
    penalty: Annotated[str | None, Option(help=options.PENALTY_HELP)] = None,
    networks: Annotated[Path | None, Option(help="Train on this network file or folder")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the last checkpoint in --out")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Train an agent, and save it as a run."""
    if resume and out is None:
        raise InputError("--resume needs the run's folder; add --out FOLDER.")
    given = {"algo": algo, "steps": steps, "seed": seed, "network": network}
    given["penalty"] = None if penalty is None else options.parse_value(penalty)
    fields |= {name: value for name, value in given.items() if value is not None}
    folder = out or files.first_free(Path("runs") / (algo or "agent"))
    _train(folder, networks=networks, recipe=recipe, resume=resume, overwrite=overwrite, **fields)
    run = shlex.quote(str(folder))
    cell = f"--scenario {run}" if Settings.read(folder).scenario else "--networks TEST_FOLDER"
    print(f"Saved {folder}. Compare it with: d2d-gym evaluate {run} greedy {cell}")


def demo(
    out: Annotated[
        Path | None, Option(help="The run's folder; a new one in runs/ by default")
    ] = None,
    steps: Annotated[int, options.whole(help="Environment steps")] = 400_000,
    networks: Annotated[int, options.whole(least=1, help="Test networks")] = 100,
    seed: Annotated[int, options.whole(help="Training seed")] = 0,
) -> None:
    """Train an agent on the paper's cell, and compare it with the baselines."""
    folder = out or files.first_free(Path("runs/demo"))
    _train(folder, steps=steps, seed=seed)
    policies = {"agent": folder} | {name: name for name in _DEMO_RIVALS.split()}
    print(evaluate(policies, networks=networks, out=folder / "evaluation", progress=True))
    print(f"\nSaved the run in {folder}, and the plot as {folder / 'evaluation' / PLOT}")


def _train(folder: Path, **keywords: Any) -> None:
    resume = f"d2d-gym train --out {shlex.quote(str(folder))} --resume"
    with options.on_interrupt(f"To go on from the last checkpoint: {resume}"):
        d2d_agents.train(folder, progress=True, **keywords)
