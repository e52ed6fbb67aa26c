"""Starting and resuming a run."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.logger import configure

from d2d_agents.runs import store
from d2d_agents.runs.recipe import Recipe, read_recipe
from d2d_agents.training.checkpoints import Checkpoints
from d2d_agents.training.models import build_model
from d2d_gym import InputError, Network, Scenario, checks
from d2d_gym.compute.limits import check_memory
from d2d_gym.envs.admission.task import SUBCHANNEL_ID, Source, parse_keywords
from d2d_gym.formats import files
from d2d_gym.formats.arrays import network_files
from d2d_gym.formats.files import PathLike
from d2d_gym.progress import progress_bar
from d2d_gym.radio.scenario import FIELDS, ScenarioLike

_RECIPE_FIELDS = [field.name for field in dataclasses.fields(Recipe)]
_LOG_INTERVALS = {"dqn": 100, "a2c": 200}  # in episodes, and in updates


def train(
    out: PathLike,
    scenario: ScenarioLike = None,
    *,
    networks: PathLike | None = None,
    recipe: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **fields: Any,
) -> Path:
    """Train an agent into the folder `out`, which `make_policy` and `evaluate` then take.

    `fields` are those of a recipe (`algo`, `steps`, `seed`, ...) or of a scenario. With `resume`,
    the run's own settings hold, and only `steps` may change.
    """
    folder = files.as_path("out", out)
    checks.known_keys("training option", fields, [*_RECIPE_FIELDS, *FIELDS])
    if resume and overwrite:
        raise InputError("resume and overwrite contradict each other; give one.")
    choices = read_recipe(recipe) if recipe is not None else {}
    choices |= {name: value for name, value in fields.items() if name in _RECIPE_FIELDS}
    cell = {name: value for name, value in fields.items() if name in FIELDS}
    cell |= {"scenario": scenario} if scenario is not None else {}
    cell |= {"networks": [str(p.resolve()) for p in network_files(networks)]} if networks else {}
    settings, source = _resumed(folder, choices, cell) if resume else _new(choices, cell)
    if not (resume or overwrite) and store.holds_run(folder):
        raise InputError(f"{folder} holds a run. Resume it, overwrite it or choose another folder.")
    plan = settings.recipe
    source, validation = _hold_out(source, plan.validation_networks)
    with _repeatable_torch():
        model = build_model(plan, source)  # which checks the rest, before anything is cleared
        with files.locked(folder):
            if overwrite:
                store.clear(folder)
            checkpoints = Checkpoints(folder, plan, validation)
            if (done := checkpoints.steps_done) < plan.steps:
                settings.write(folder)
            checkpoints.restore(model)
            if done < plan.steps:
                with progress_bar("Training", plan.steps, done, progress) as checkpoints.advance:
                    _learn(model, plan, checkpoints, files.first_free(folder / store.LOGS / "part"))
    return folder


def _learn(model: Any, recipe: Recipe, checkpoints: Checkpoints, logs: Path) -> None:
    done = checkpoints.steps_done
    model.set_random_seed(recipe.seed_after(done))
    model.set_logger(configure(str(logs), ["csv", "tensorboard"]))
    with contextlib.closing(model.logger):
        interval = _LOG_INTERVALS.get(recipe.algo, 1)
        model.learn(recipe.steps - done, checkpoints, interval, reset_num_timesteps=False)


def _new(choices: Mapping[str, Any], cell: Mapping[str, Any]) -> tuple[store.Settings, Source]:
    recipe, source = Recipe(**choices), parse_keywords(SUBCHANNEL_ID, cell)[1]
    if isinstance(source, Scenario):
        return store.Settings(recipe, source.num_pairs, source.to_dict(), None), source
    return store.Settings(recipe, source[0].num_pairs, None, cell["networks"]), source


def _resumed(
    folder: Path, choices: Mapping[str, Any], cell: Mapping[str, Any]
) -> tuple[store.Settings, Source]:
    old = store.Settings.read(folder)
    kept = {"scenario": old.scenario} if old.scenario else {"networks": old.networks}
    whole = "scenario" in cell or "networks" in cell
    new, source = _new(vars(old.recipe) | dict(choices), cell if whole else kept | dict(cell))
    before, after = (
        vars(s.recipe) | (s.scenario or {}) | {"num_pairs": s.num_pairs, "networks": s.networks}
        for s in (old, new)
    )
    for name, value in after.items():
        if name != "steps" and value != before.get(name):
            raise InputError(
                f"{name} is {value!r}, but the run in {folder} has {before.get(name)!r}. Leave it "
                "out to resume, or start a new run."
            )
    return new, source


def _hold_out(source: Source, count: int) -> tuple[Source, Sequence[Network]]:
    """What to train on, and what to validate on: of given networks, up to the last fifth."""
    if isinstance(source, Scenario):
        gains = source.num_subchannels * source.num_pairs**2
        check_memory(f"validation_networks={count:,} at this size", 8 * count * gains)
        return source, [source.sample(0, index=i, split="validation") for i in range(count)]
    count = max(min(count, len(source) // 5), 1)
    return source[:-count] or source, source[-count:]


@contextlib.contextmanager
def _repeatable_torch() -> Iterator[None]:
    """One thread gives the same sums on any number of cores, and is as fast at these sizes."""
    distribution = torch.distributions.Distribution
    threads, validates = torch.get_num_threads(), distribution._validate_args
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)  # a tenth of the training time
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(validates)
