"""The study as one long negotiation. Homes answer as under `admm`, and learn of no request.

It finds the cheapest plan, and then for each time and direction the most that can be delivered at
any cost. For a curve, it goes on to the cheapest plans that deliver shares of that.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.stopping import Round
from flexhive.kit.protocol import Options
from flexhive.protocols.admm import Admm
from flexhive.protocols.admm.coordinator.delivery import FINER, Delivery, Reference, find_reference
from flexhive.scenario.flexibility import Request

_KW_GAP = 2e-3  # of the most that can be delivered: in its proof, and between a point and its aim
_COST_GAP = 5e-3  # of a point's extra cost
_NO_POWER = 1e-5  # as a share of the peak


class SurveyOptions(Options):
    spans: list[list[int]]  # each request's first slot, and the one after its last
    directions: list[str]
    points: int  # of each curve; none for an envelope


class Survey(Admm):
    """A round that ends a stage has a row of `steps`, and homes then hold that stage's plans."""

    name = "flexibility"
    options_type = SurveyOptions
    options: SurveyOptions

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        options = self.options
        reference = yield from find_reference(fleet, cost, options)
        is_proved = reference.cost - reference.lower_bound <= options.tolerance * reference.saving
        row = {"least_cost": reference.lower_bound, "proved": is_proved}
        yield Round(reference.total_kw, reference.opening.own_cost.sum(), steps=[row])
        for way, direction in enumerate(options.directions):
            for first, stop in options.spans:
                request = Request(first, stop, direction, math.inf, reward_per_kwh=1.0)
                place = {"way": way, "first": first, "stop": stop}
                for round_ in self._stages(fleet, cost, reference, request):
                    yield replace(round_, steps=[place | row for row in round_.steps])

    def _stages(
        self, fleet: Fleet, cost: SupplyCost, reference: Reference, request: Request
    ) -> Iterator[Round]:
        most_kw = yield from self._largest(fleet, cost, reference, request)
        floor, last = FINER * self.options.tolerance * reference.saving, None
        for point in range(self.options.points if most_kw else 0, 0, -1):
            # At the very edge only one plan may be left, which no price would find.
            aim_kw = most_kw * min(point / self.options.points, 1 - _KW_GAP)
            aim = replace(request, kw=aim_kw, reward_per_kwh=math.inf)
            last = Delivery(fleet, cost, reference, aim, last)
            for rounds_left in reversed(range(self.options.max_rounds)):
                round_, kw = last.announce(), last.delivered_kw
                least = max(last.least_cost(kw), reference.lower_bound)
                allowance = max(_COST_GAP * (least - reference.cost), floor)
                is_free = last.cost <= reference.cost + floor  # so homes may well give more
                off_kw = max(aim_kw - kw, 0.0 if is_free else kw - aim_kw)
                is_near = last.held and off_kw <= _KW_GAP * most_kw
                is_proved = is_near and last.cost - least <= allowance
                if is_proved or not rounds_left or (is_near and last.is_stuck):
                    break
                yield round_
                last.move_prices(last.cost - least + last.lines[-1][1] * off_kw, allowance)
            yield replace(round_, steps=[{"least_cost": least, "proved": is_proved}])
            if is_proved and is_free:
                break  # as is any less

    def _largest(
        self, fleet: Fleet, cost: SupplyCost, reference: Reference, request: Request
    ) -> Generator[Round, None, float]:
        """Where all is free, a line above zero shows that no plans deliver so much."""
        delivery = Delivery(fleet, cost, reference, request, is_free=True)
        bound_kw, hours = delivery.offer.most_kw(cost.limits), cost.slot_hours
        hours *= request.stop - request.first
        peak_kw = max(abs(reference.total_kw).max(), reference.opening.range_kw.max())
        for rounds_left in reversed(range(self.options.max_rounds)):
            round_, kw = delivery.announce(), max(delivery.delivered_kw, 0.0)
            base, slope = delivery.lines[-1]
            bound_kw = min(bound_kw, max(-base / slope, 0.0)) if slope > 0 else bound_kw
            allowance_kw = max(_KW_GAP * bound_kw, _NO_POWER * peak_kw)
            # The reference delivers nothing, and so needs no plans to show for it.
            is_none = bound_kw <= allowance_kw
            is_proved = is_none or (delivery.held and bound_kw - kw <= allowance_kw)
            if is_proved or not rounds_left or delivery.is_stuck:
                break
            yield round_
            delivery.move_prices(hours * (bound_kw - kw), hours * allowance_kw)
        yield replace(round_, steps=[{"bound_kw": bound_kw, "proved": is_proved}])
        return kw if delivery.held and not is_none else 0.0
