"""Everything that decides a training run, apart from its cell."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from d2d_agents.networks.scorer import Design
from d2d_gym import checks
from d2d_gym.checks import InputError, InputTypeError
from d2d_gym.envs.admission.task import SHORTLIST_ID, SUBCHANNEL_ID, Task, parse_keywords
from d2d_gym.formats import files
from d2d_gym.formats.files import PathLike
from d2d_gym.radio.score import Penalty

ALGORITHMS = ("maskable-ppo", "ppo", "dqn", "a2c")
FORMAT = {"format": "d2d-gym-recipe", "format_version": 1}
_SHIPPED = Path(__file__).parent.parent / "shipped" / "recipes"
_FOR_EVERY_ALGORITHM = (
    "algo",
    "steps",
    "seed",
    "penalty",
    "knowledge",
    "power_levels_db",
    "validation_networks",
    "checkpoints",
)
_WHOLE_NUMBERS = {
    "steps": (1, 10**12),
    "seed": (0, 10**18),
    "validation_networks": (1, 10_000),
    "checkpoints": (1, 10_000),
    "width": (1, 1024),
    "rounds": (0, 64),
    "num_envs": (1, 65_536),
    "rollout_steps": (2, 65_536),
    "minibatch": (2, 10**7),
    "epochs": (1, 100),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """docs/training.md explains each field."""

    algo: str = "maskable-ppo"
    steps: int = 400_000
    seed: int = 0
    penalty: Penalty = "forfeit"
    knowledge: str = "perfect"
    power_levels_db: tuple[float, ...] | None = None
    validation_networks: int = 16
    checkpoints: int = 10
    # For maskable-ppo. The other algorithms keep SB3's defaults.
    network: str = "rows"
    width: int = 32
    num_envs: int = 256
    rollout_steps: int = 32
    minibatch: int = 512
    epochs: int = 2
    learning_rate: float = 3e-3
    decay: bool = True
    entropy_bonus: float = 0.0
    gae_lambda: float = 0.9
    # For the graph network.
    rounds: int = 4
    pooled: bool = True
    learn_close: bool = True
    shaping: bool = True
    mix: tuple[dict[str, Any], ...] = ()

    def __new__(cls, **fields: object) -> "Recipe":
        checks.known_keys("recipe field", fields, [f.name for f in dataclasses.fields(cls)])
        return super().__new__(cls)

    def __post_init__(self) -> None:
        values = vars(self)
        values["algo"] = checks.choice("algo", self.algo, ALGORITHMS)
        values["network"] = checks.choice("network", self.network, ("rows", "graph", "mlp"))
        task = parse_keywords(SUBCHANNEL_ID, self.task_options)[0]
        values |= {name: getattr(task, name) for name in self.task_options}
        for name, limits in _WHOLE_NUMBERS.items():
            values[name] = checks.integer(name, values[name], *limits)
        for name in ("learning_rate", "entropy_bonus", "gae_lambda"):
            values[name] = checks.number(name, values[name], 0, 1)
        for name in ("decay", "pooled", "learn_close", "shaping"):
            values[name] = checks.flag(name, values[name])
        if not isinstance(self.mix, list | tuple) or not all(isinstance(m, dict) for m in self.mix):
            raise InputTypeError(f"mix is {self.mix!r}; give a list of dicts of scenario fields.")
        values["mix"] = tuple(self.mix)
        self._check_combinations()

    @property
    def env_id(self) -> str:
        return SUBCHANNEL_ID if self.algo == "maskable-ppo" else SHORTLIST_ID

    @property
    def task(self) -> Task:
        view = "graph" if self.network == "graph" else "table"
        view = "shortlist" if self.env_id == SHORTLIST_ID else view
        return Task(episode="subchannel", observation=view, **self.task_options)

    @property
    def task_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("penalty", "knowledge", "power_levels_db")}

    @property
    def design(self) -> Design | None:
        """None for SB3's own `MlpPolicy`."""
        if self.algo != "maskable-ppo" or self.network == "mlp":
            return None
        return Design(self.network, self.width, self.rounds, self.pooled, self.learn_close)

    @property
    def agent(self) -> list[Any]:
        """All that decides how stored weights are played."""
        design = self.design and list(dataclasses.astuple(self.design))
        agent: list[Any] = [self.env_id, self.algo, self.penalty, design]
        if self.knowledge != "perfect" or self.power_levels_db:
            agent += [self.knowledge, self.power_levels_db and list(self.power_levels_db)]
        return agent

    def seed_after(self, steps_done: int) -> int:
        """A resumed run gets new networks, and so does the next seed.

        SB3 gives environment i the seed s + i, so seeds 0 and 1 would share nearly all of theirs.
        """
        return int(np.random.SeedSequence([self.seed, steps_done]).generate_state(1)[0])

    def _check_combinations(self) -> None:
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            needs = None
            if self.algo != "maskable-ppo" and name not in _FOR_EVERY_ALGORITHM:
                needs = "algo maskable-ppo"
            elif name in ("rounds", "pooled", "learn_close", "shaping", "mix"):
                needs = None if self.network == "graph" else "network graph"
            if needs and value != field.default:
                raise InputError(f"{name} is {value!r}, which needs {needs}; leave it out.")
        if self.mix and self.num_envs % len(self.mix):
            raise InputError(
                f"num_envs is {self.num_envs}; give a multiple of the {len(self.mix)} cells in mix."
            )


def read_recipe(source: PathLike) -> dict[str, Any]:
    """The fields of a shipped recipe, by its name, or of a JSON file."""
    shipped = {path.stem: path for path in _SHIPPED.glob("*.json")}
    path = shipped.get(str(source)) or files.as_path("recipe", source)
    if not path.is_file():
        raise InputError(f"recipe is {str(source)!r}, no file; {checks.suggest(source, shipped)}")
    content = FORMAT | files.tidy_settings(path, files.read_json(path))
    files.check_format(path, content, str(FORMAT["format"]), 1)
    return {name: value for name, value in content.items() if name not in FORMAT}
