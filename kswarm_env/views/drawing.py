"""The `render` and `close` of the views. Drawing libraries load on first use."""

from typing import Any

import gymnasium

from kswarm_env.core.worlds import Worlds
from kswarm_env.errors import unknown
from kswarm_env.machinery.arrays import Array
from kswarm_env.views.base import WorldsView

RENDER_MODES = ["human", "rgb_array"]


class Drawing:
    """Draws worlds in a render mode."""

    def __init__(self, worlds: Worlds, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise unknown("render_mode", mode, RENDER_MODES)
        self.worlds, self.mode = worlds, mode
        self._renderer: Any = None
        self._briefing = worlds.briefing

    @property
    def frames_per_second(self) -> int:
        """The rate at which a frame for each step plays in real time."""
        return max(1, round(1 / self.worlds.scenario.dt))

    def render(self, world: int = 0) -> Array | None:
        """Return an image (height, width, 3) in `rgb_array` mode; show it in `human` mode."""
        if self.mode is None:
            gymnasium.logger.warn("render() draws nothing unless the environment is made with a render_mode")
            return None
        self.worlds.require_started("render()")
        if self._briefing is not self.worlds.briefing:  # the scenario has changed
            self._briefing = self.worlds.briefing
            self.close()
        if self._renderer is None:
            from kswarm_env.rendering.live import LiveRenderer

            self._renderer = LiveRenderer(self.worlds, self.mode)
        return self._renderer.render(world)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._renderer is not None:
            self._renderer.close()
            self._renderer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_renderer": None}


class DrawnView(WorldsView):
    """A view that can draw its first world."""

    def _draw_in(self, mode: str | None) -> None:
        self.render_mode, self._drawing = mode, Drawing(self.worlds, mode)
        self._follow_frame_rate()

    def _follow_frame_rate(self) -> None:
        rate = {"render_modes": RENDER_MODES, "render_fps": self._drawing.frames_per_second}
        vars(self).setdefault("metadata", dict(getattr(self, "metadata", {}))).update(rate)

    def render(self) -> Any:
        """Return an image in `rgb_array` mode, or show it in `human` mode."""
        return self._drawing.render()
