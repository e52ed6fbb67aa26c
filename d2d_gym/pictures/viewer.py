"""What `env.render()` shows."""

from collections.abc import Callable
from typing import Any, NamedTuple

from d2d_gym import checks


class Picture(NamedTuple):
    size_in: tuple[float, float]
    draw: Callable[..., None]  # on a figure
    text: Callable[..., str]


class Viewer:
    def __init__(self, mode: str, fps: Any, picture: Picture) -> None:
        self._mode, self._pause_s, self._picture = mode, 1 / fps, picture
        self._window: Any = None
        self._on_screen = False

    def render(self, *scene: Any) -> Any:
        if self._mode == "ansi":
            return self._picture.text(*scene)
        from d2d_gym.pictures import style

        if self._mode == "rgb_array":
            self._picture.draw(figure := style.new_figure(*self._picture.size_in), *scene)
            return style.pixels(figure)
        if self._window is None:
            self._open(self._picture.size_in)
        self._window.clear()
        self._picture.draw(self._window, *scene)
        if self._on_screen:
            self._window.canvas.draw_idle()
            self._window.canvas.start_event_loop(self._pause_s)
        return None

    def _open(self, size_in: tuple[float, float]) -> None:
        from matplotlib import backend_bases, pyplot

        self._window = pyplot.figure(figsize=size_in, layout="constrained")
        # Every backend that can show a window has a manager of its own.
        self._on_screen = type(self._window.canvas.manager) is not backend_bases.FigureManagerBase
        if self._on_screen:
            self._window.show()
        else:
            checks.warn(
                f"render_mode is 'human', but Matplotlib's backend {pyplot.get_backend()!r} opens "
                "no window: there is no display, or no toolkit such as Tk. Use "
                "render_mode='rgb_array' for pictures or 'ansi' for text."
            )

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
