"""Playing a stored run."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from d2d_agents.extra import require_train_extra
from d2d_agents.networks.scorer import BestAction, NumpyOps
from d2d_agents.runs import store
from d2d_gym.envs.admission.task import checked_offsets
from d2d_gym.formats import files
from d2d_gym.formats.files import PathLike
from d2d_gym.policies.actors import Predicting
from d2d_gym.policies.player import Actor, Player


def pretrained(power_levels_db: Sequence[float] | None = None) -> Player:
    """It never trained with levels, but can play them as further rows."""
    player = load_run(Path(__file__).parent.parent / "shipped" / "pretrained")
    task = dataclasses.replace(player.task, power_levels_db=checked_offsets(power_levels_db))
    return dataclasses.replace(player, task=task)


def load_run(source: PathLike) -> Player:
    folder = files.as_path("policy", source)
    settings = store.Settings.read(folder)
    recipe = settings.recipe
    weights, notes = store.read_arrays(folder / store.WEIGHTS)
    store.check_same_agent(folder / store.WEIGHTS, notes, recipe)
    actor: Actor
    if recipe.design:
        actor = BestAction(recipe.design, NumpyOps(weights))
    else:
        require_train_extra(f"The run {folder}")
        from d2d_agents.training.models import stock_policy

        actor = Predicting(stock_policy(recipe, settings.num_pairs, weights))
    return Player(actor, recipe.task, notes["sha256"])
