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
    knowledge: Annotated[str | None, Option(help="perfect (the default), local or mean")] = None,
    power_levels_db: options.Levels = None,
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
    given |= {"penalty": options.parse_value(penalty), "knowledge": knowledge}
    given["power_levels_db"] = options.parse_value(power_levels_db)
    fields |= {name: value for name, value in given.items() if value is not None}
    folder = out or files.first_free(Path("runs") / (algo or "agent"))
    _train(folder, networks=networks, recipe=recipe, resume=resume, overwrite=overwrite, **fields)
    print(f"Saved {folder}. Compare it with: {_comparison(folder)}")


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


def _comparison(folder: Path) -> str:
    """The command that evaluates a run on its own cell and task."""
    run, settings = shlex.quote(str(folder)), Settings.read(folder)
    knowledge, levels = settings.recipe.knowledge, settings.recipe.power_levels_db
    words = ["d2d-gym evaluate", run, "greedy"]
    words += [f"sampled-greedy --knowledge {knowledge}"] * (knowledge != "perfect")
    words += [f"--power-levels-db={','.join(f'{level:g}' for level in levels)}"] if levels else []
    words += [f"--scenario {run}" if settings.scenario else "--networks TEST_FOLDER"]
    return " ".join(words)


def _train(folder: Path, **keywords: Any) -> None:
    resume = f"d2d-gym train --out {shlex.quote(str(folder))} --resume"
    with options.on_interrupt(f"To go on from the last checkpoint: {resume}"):
        d2d_agents.train(folder, progress=True, **keywords)
