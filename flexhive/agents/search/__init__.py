"""The exact search for one home's plans behind its meter, where its problem is not convex."""

from flexhive.agents.search.best import Best, cheapest, least_overload
from flexhive.agents.search.home import Meter

__all__ = ["Best", "Meter", "cheapest", "least_overload"]
