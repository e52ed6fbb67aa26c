"""What `env.render()` shows."""

from typing import Any

from d2d_gym.compute.jit import Array
from d2d_gym.pictures.text import allocation_text
from d2d_gym.radio.network import Network


class Viewer:
    def __init__(self, mode: str, fps: Any) -> None:
        self._mode, self._pause_s = mode, 1 / fps
        self._window: Any = None

    def render(self, network: Network, allocation: Array, subchannel: int) -> Any:
        if self._mode == "ansi":
            return allocation_text(network, allocation, subchannel)
        from d2d_gym.pictures import allocation as picture
        from d2d_gym.pictures import style

        if self._mode == "rgb_array":
            return style.pixels(picture.allocation_figure(network, {"": allocation}, subchannel))
        from matplotlib import pyplot

        if self._window is None:
            size_in = (picture.WIDTH_IN, picture.ROW_IN + picture.LEGEND_IN)
            self._window = pyplot.figure(figsize=size_in, layout="constrained")
            self._window.show()  # matplotlib warns here if there is no screen
        self._window.clear()
        picture.draw_allocations(self._window, network, {"": allocation}, subchannel)
        self._window.canvas.draw_idle()
        self._window.canvas.start_event_loop(self._pause_s)
        return None

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
