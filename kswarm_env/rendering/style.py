"""The colours of every picture. Red means a collision and grey an obstacle, so no UAV has either."""

UAV_COLOURS = ("#1f6fd0", "#ee8a12", "#179a5b", "#8e54c9", "#12a5b8", "#a06a3c", "#d655b0", "#8f9c14")
COLLISION = "#dc2626"
OBSTACLE = "#8b95a3"
WALL, PALE_WALL = "#57534e", "#e7e0d5"  # pale where a UAV can pass in front of it or behind it
FORECAST = "#475569"
INK = "#1e293b"
FLOOR = "#ffffff"
BEYOND_WALLS = "#eef1f5"
GRID = "#e4e8ee"

MAX_NAMED_UAVS = 24  # more than these get one colour and no numbers


def uav_colours(count: int) -> list[str]:
    """Return a colour for each UAV."""
    return [UAV_COLOURS[uav % len(UAV_COLOURS) if count <= MAX_NAMED_UAVS else 0] for uav in range(count)]


def shortened(text: str, letters: int) -> str:
    """Return text on one line, without its middle if it is too long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= letters else f"{text[: letters // 2 - 2]}...{text[-(letters // 2 - 1) :]}"
