"""What the traffic task's four forms share."""

from typing import TYPE_CHECKING, Any

from d2d_gym import checks
from d2d_gym.checks import InputError
from d2d_gym.compute.jit import Array
from d2d_gym.envs.traffic.engine import TrafficEngine
from d2d_gym.envs.traffic.task import REWARDS, Traffic, parse_traffic
from d2d_gym.radio.scenario import Scenario
from d2d_gym.radio.units import from_db

if TYPE_CHECKING:
    from d2d_gym.pictures.traffic import Frame
    from d2d_gym.pictures.viewer import Viewer

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 10}


class TrafficOwner:
    render_mode: str | None = None
    _viewer: "Viewer | None" = None

    def _build(
        self,
        keywords: dict[str, Any],
        render_mode: str | None,
        count: int = 1,
        threads: int = 1,
        reward: str = "team",
    ) -> None:
        if render_mode is not None:
            self.render_mode = checks.choice(
                "render_mode", render_mode, ("rgb_array", "human", "ansi")
            )
        self._reward = checks.choice("reward", reward, REWARDS)
        self._engine = TrafficEngine(
            *parse_traffic(keywords),
            count,
            with_difference=self._reward == "difference",
            threads=threads,
        )

    @property
    def scenario(self) -> Scenario:
        return self._engine.scenario

    @property
    def task(self) -> Traffic:
        """The keywords that are not the scenario's."""
        return self._engine.task

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("scenario", "task", "reward"):
            raise InputError(f"{name} cannot be assigned here; make a new environment with it.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None}  # a copy opens its own window

    def _draw(self, i: int) -> Any:
        if self.render_mode is None:
            checks.warn("There is nothing to render; make the environment with a render_mode.")
            return None
        from d2d_gym.pictures.traffic import FRAME
        from d2d_gym.pictures.viewer import Viewer

        self._viewer = self._viewer or Viewer(self.render_mode, METADATA["render_fps"], FRAME)
        return self._viewer.render({"": frame_of(self._engine, i)})

    def _show(self) -> None:
        if self.render_mode == "human":
            self._draw(0)

    def _close(self) -> None:
        self._engine.close()
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None


def frame_of(engine: TrafficEngine, i: int, with_map: bool = True) -> "Frame":
    from d2d_gym.pictures.traffic import Frame

    return Frame(
        network=engine.network(i) if with_map else None,
        slot=int(engine.of_cells("slot")[i]),
        power_mw=engine.powers_mw(i),
        load=engine.loads_mw(i) / from_db(engine.scenario.interference_cap_dbm),
        queued=None if engine.task.full_buffer else engine.of_pairs("queued")[i],
    )


def pair_infos(engine: TrafficEngine) -> list[dict[str, Any]]:
    """A dict for each pair of each cell."""
    count = engine.scenario.num_pairs
    columns: dict[str, Array] = engine.info()
    flat = [(v.repeat(count) if v.ndim == 1 else v.ravel()).tolist() for v in columns.values()]
    return [dict(zip(columns, values, strict=True)) for values in zip(*flat, strict=True)]
