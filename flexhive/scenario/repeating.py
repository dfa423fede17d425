"""Windows that may come again each day."""

from datetime import time

from flexhive.fields import BadKeyError, Moment, Table
from flexhive.timegrid import TimeGrid


class Repeating(Table):
    daily: bool = False
    """Whether it comes again each day, at the same clock times."""

    def _windows(self, grid: TimeGrid, opens: Moment, closes: Moment) -> list[tuple[float, float]]:
        if not self.daily:
            return [grid.window(opens, closes)]
        opens = grid.clock(0).time() if opens is None else opens
        closes = grid.clock(0).time() if closes is None else closes
        if not (isinstance(opens, time) and isinstance(closes, time)):
            raise BadKeyError("daily", 'needs clock times such as "18:30", with no date')
        return grid.daily_windows(opens, closes)

    def _owed_share(self, grid: TimeGrid, opens: float, closes: float) -> float:
        """A daily window that the end of the horizon cuts owes the share that is inside."""
        cut = self.daily and closes > grid.slots
        return (grid.slots - opens) / (closes - opens) if cut else 1.0
