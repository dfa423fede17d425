"""How homes whose problems are not convex get out of plans that steps cannot improve.

In each round such a home searches for its cheapest plan at the price, which tightens the bound, and
restarts from it with the chance

    gain / (reluctance · penalty · Δ · ‖move‖² / range)

At a reluctance of 1, that is on average the step that it would take if it could mix the two plans,
so many homes together behave as a convex one. Among few, each restart upsets the prices. So the
reluctance grows, and restarts end once they have stopped closing the gap.
"""

import numpy as np

_NEGLIGIBLE = 0.1  # regret that homes are stuck with, as a share of what the tolerance allows
_DOUBLING_ROUNDS = 30  # the reluctance is 1 + (rounds / this)²
_PATIENCE, _PROGRESS = 40, 0.9  # so many rounds must bring what is missing down to this share
_LINGERING_ROUNDS = 10  # homes count as stuck for so long after they last were
_MOST_LEFT_TO_STEPS = 3  # times what is missing; above it the prices are too far off to judge


class Restarts:
    def __init__(self) -> None:
        self.reluctance = 0.0  # of the next round; 0 for no search
        self.rounds = self._idle_rounds = self._lingering = 0
        self._least_missing = np.inf

    @property
    def are_spent(self) -> bool:
        return self._idle_rounds >= _PATIENCE

    @property
    def are_overdue(self) -> bool:
        """Plans have had twice as long to come to rest since. Even steps may go in circles."""
        return self._idle_rounds >= 3 * _PATIENCE

    @property
    def homes_are_stuck(self) -> bool:
        return self._lingering > 0

    def resume(self) -> None:
        self._idle_rounds = 0

    def plan(self, missing: float, stuck: float, left_to_steps: float, allowance: float) -> None:
        """After a round with regrets. All four are parts of the objective."""
        self.reluctance, self._lingering = 0.0, max(self._lingering - 1, 0)
        if stuck > _NEGLIGIBLE * allowance:
            self._lingering = _LINGERING_ROUNDS
        if not self.homes_are_stuck or missing <= allowance:
            return
        self._idle_rounds += 1
        is_rested = left_to_steps < _MOST_LEFT_TO_STEPS * missing
        if is_rested and missing < _PROGRESS * self._least_missing:
            self._least_missing, self._idle_rounds = missing, _PATIENCE * self.are_spent
        if not self.are_spent:
            self.rounds += 1
            self.reluctance = 1 + (self.rounds / _DOUBLING_ROUNDS) ** 2
