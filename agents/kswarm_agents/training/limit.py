"""A limit on the cost of a flight, kept by a Lagrange multiplier."""

import math

_FIRST, _LEAST, _MOST = 5.0, 0.01, 100.0  # of the multiplier: what a step with a collision takes from the reward
_KEPT = 0.9  # of the estimate of the cost, a round
_RATE = 0.03  # the most that its logarithm moves in a round


class CostLimit:
    """Raises a multiplier while flights cost more than the limit on average, and lowers it while they cost less."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.state = [_FIRST, 0.0, 0.0]  # the multiplier, and fading sums of the cost and the flights

    @property
    def multiplier(self) -> float:
        return self.state[0]

    def update(self, cost: float, flights: float) -> None:
        """Take in a round: the summed cost of the whole flights that ended in it, and how many they are."""
        multiplier, cost, flights = self.multiplier, _KEPT * self.state[1] + cost, _KEPT * self.state[2] + flights
        if flights:
            excess = (cost - self.limit * flights) / (cost + self.limit * flights + 1e-9)  # from -1 to 1
            multiplier = min(max(multiplier * math.exp(_RATE * excess), _LEAST), _MOST)
        self.state = [multiplier, cost, flights]
