"""The window of `render_mode="human"`. Tk comes with Python, so it costs no dependency."""

import io
import time
from typing import Any

import gymnasium
from PIL import Image


class Window:
    """Shows images. Where no window can be opened it warns once and stays closed."""

    def __init__(self, title: str) -> None:
        self._root: Any = None
        self._shown_at = 0.0
        try:
            import tkinter
        except ImportError as error:
            _warn(error)
            return
        try:
            self._root = tkinter.Tk(className="kswarm")
        except tkinter.TclError as error:
            _warn(error)
            return
        self._root.title(title)
        self._root.resizable(False, False)
        self._root.protocol("WM_DELETE_WINDOW", self.close)
        self._picture = tkinter.PhotoImage(master=self._root)
        tkinter.Label(self._root, image=self._picture, borderwidth=0).pack()

    @property
    def is_open(self) -> bool:
        """False once the user or the environment has closed it."""
        return self._root is not None

    def show(self, image: Image.Image, after: float) -> None:
        """Show an image, no sooner than `after` seconds since the last one."""
        data = io.BytesIO()
        image.save(data, "PPM")
        time.sleep(max(0.0, self._shown_at + after - time.monotonic()))
        self._shown_at = time.monotonic()
        self._picture.configure(data=data.getvalue(), format="PPM")
        self._root.update()

    def close(self) -> None:
        """Close the window."""
        if self._root is not None:
            root, self._root = self._root, None
            root.destroy()


def _warn(error: Exception) -> None:
    gymnasium.logger.warn('no window can be opened (%s); render_mode="rgb_array" needs none', error)
