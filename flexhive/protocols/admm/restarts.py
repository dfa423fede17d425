"""When homes whose problems are not convex restart from their cheapest plans.

Steps only lead such homes to the best plans near their own. So whenever the steps have done most
of what they can, all of them search for their cheapest plans at the price, which tightens the
bound, and a share of them takes those. The share shrinks, as in the Frank–Wolfe method.
"""

import numpy as np

_LEFT_TO_STEPS = 0.5  # homes restart once steps can save less than this share of what is missing
_LEAST_ROUNDS_BETWEEN = 2
_PATIENCE, _PROGRESS = 10, 0.9  # so many restarts must bring what is missing down to this share


class Restarts:
    def __init__(self) -> None:
        self.one_in = 0  # of the next round
        self.count = self._rounds_since = self._idle = 0
        self._least_missing = np.inf

    @property
    def are_spent(self) -> bool:
        return self._idle >= _PATIENCE

    def plan(self, missing: float, stuck: float, left_to_steps: float, allowance: float) -> None:
        """After a round with regrets. All four are parts of the objective."""
        self._rounds_since += 1
        is_stuck = stuck > 0.1 * allowance and missing > allowance
        is_due = (
            left_to_steps < _LEFT_TO_STEPS * missing and self._rounds_since >= _LEAST_ROUNDS_BETWEEN
        )
        self.one_in = 0
        if is_stuck and is_due and not self.are_spent:
            self._idle += 1
            if missing < _PROGRESS * self._least_missing:
                self._least_missing, self._idle = missing, 0
            self.count, self._rounds_since = self.count + 1, 0
            self.one_in = self.count + 1
