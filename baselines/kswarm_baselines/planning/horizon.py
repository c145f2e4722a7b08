"""Warns when a planner's real horizon is far from the one that its settings suggest."""

import warnings

_ROUNDING = 0.2  # the share by which whole steps may change a horizon without a word
_SHORTEST = 0.5  # of the one asked for; fast vehicles get less by design, but not without limit


def check_horizon(name: str, real: float, asked: float, expected: float, remedy: str) -> None:
    """Warn if the `real` horizon is far from the `asked` one, of which the speed leaves `expected`. All are in s."""
    least, most = max((1 - _ROUNDING) * expected, _SHORTEST * asked), (1 + _ROUNDING) * asked
    if not least - 1e-9 <= real <= most + 1e-9:
        warnings.warn(
            f"{name} has a horizon of {real:g} s, not {asked:g} s, since a stage is cut to suit the speed and is a "
            f"whole number of steps. To make up for it, set {remedy}",
            stacklevel=1,  # one place, so that many pilots warn once
        )
