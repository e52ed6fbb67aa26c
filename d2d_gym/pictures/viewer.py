"""What `env.render()` shows."""

from typing import Any

from d2d_gym import checks
from d2d_gym.compute.jit import Array
from d2d_gym.pictures.text import allocation_text
from d2d_gym.radio.network import Network


class Viewer:
    def __init__(self, mode: str, fps: Any) -> None:
        self._mode, self._pause_s = mode, 1 / fps
        self._window: Any = None
        self._on_screen = False

    def render(self, network: Network, allocation: Array, subchannel: int) -> Any:
        if self._mode == "ansi":
            return allocation_text(network, allocation, subchannel)
        from d2d_gym.pictures import allocation as picture
        from d2d_gym.pictures import style

        if self._mode == "rgb_array":
            return style.pixels(picture.allocation_figure(network, {"": allocation}, subchannel))
        if self._window is None:
            self._open((picture.WIDTH_IN, picture.ROW_IN + picture.LEGEND_IN))
        self._window.clear()
        picture.draw_allocations(self._window, network, {"": allocation}, subchannel)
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
