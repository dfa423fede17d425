"""How compiled loops step a device of any family, and learn how its plan responds to the price.

A family shows itself to them as a named tuple of arrays, whose first field is its `Plans`. The
tuple's class has the kernels `step` and `respond`, and the functions of those names here call them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types
from numba.extending import intrinsic, overload

from flexhive.agents.devices.loops import slots_from
from flexhive.arrays import Floats, Ints
from flexhive.compiled import INNER_OPTIONS, inner, kernel


class Plans(NamedTuple):
    firsts: Ints  # each home's first row, and one more
    range_kw: Floats  # 0 for a device that is to stay as it is
    value: Floats  # the last marginal value of energy, from which a step starts its search
    from_kw: Floats
    plan_kw: Floats


class Signal(NamedTuple):
    """What one device faces, as in `Tariff`."""

    price: Floats
    wear_weight: float
    extra_wear: Floats  # empty for none
    # Whether this step is the last one again at another price. A store then keeps the directions
    # that it had to pick, so that all the repeats solve one and the same convex problem.
    repeats: bool


class Response(NamedTuple):
    """Near the plans at hand, a home's load falls by (diag(give) − Σ tie·tieᵀ) · price change."""

    give: Floats
    ties: Floats  # tie × slot, each defined within its span
    spans: Ints  # tie × (first, stop)
    used: Ints  # one number: the ties so far
    free: Floats  # scratch space for `add_response`


def step(family: Any, device: int, signal: Signal, reach: float) -> None:
    """Take the plan that minimises cost per hour + ‖plan − `from_kw`‖² / (2·reach)."""
    type(family).step(family, device, signal, reach)


def respond(family: Any, device: int, signal: Signal, reach: float, response: Response) -> None:
    """Add how the step that was just taken depends on its price."""
    type(family).respond(family, device, signal, reach, response)


@overload(step, jit_options=INNER_OPTIONS, strict=False)  # type: ignore[untyped-decorator]
def _step_by_family(family: Any, *_: Any) -> Callable[..., None]:
    own = family.instance_class.step
    return lambda family, device, signal, reach: own(family, device, signal, reach)


@overload(respond, jit_options=INNER_OPTIONS, strict=False)  # type: ignore[untyped-decorator]
def _respond_by_family(family: Any, *_: Any) -> Callable[..., None]:
    own = family.instance_class.respond
    return lambda family, device, signal, reach, into: own(family, device, signal, reach, into)


def for_each_family(action: Callable[..., None]) -> Any:
    """For kernels: a function of (families, arguments) that calls action(family, *arguments).

    Numba's own `literal_unroll` takes more of the stack each time that a loop passes it.
    """

    def typed(typing: Any, families: Any, arguments: Any) -> Any:
        kind = typeof(action)
        calls = [kind.get_call_type(typing, (family, *arguments), {}) for family in families]

        def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
            rest = [builder.extract_value(values[1], place) for place in range(len(arguments))]
            for place, call in enumerate(calls):
                family = builder.extract_value(values[0], place)
                context.get_function(kind, call)(builder, (family, *rest))

        return types.void(families, arguments), generate

    return intrinsic(typed)


@kernel
def step_devices(
    family: Any,
    prices: Floats,
    facing: Ints,
    wear_weight: float,
    extra_wear: Floats,
    penalty: float,
) -> None:
    for device in range(len(facing)):
        reach = family.plans.range_kw[device] / penalty
        if facing[device] >= 0 and reach > 0:
            price = prices[np.uint64(facing[device])]
            step(family, device, Signal(price, wear_weight, extra_wear, False), reach)


@inner
def add_response(response: Response, first: int, stop: int, reach: float, tie: float) -> None:
    """Add some slots of one device, in which it moves by `reach` for a unit of price.

    `response.free` is 0 in those where it is at a bound, and else the slot's weight in a sum of
    power. With a `tie` of 1 that sum is fixed, with 0 it is free, and between them it is elastic.
    """
    free, count, size = response.free, 0, 0.0
    for slot in slots_from(first, stop):
        count += free[slot] != 0
        size += free[slot] * free[slot]
    if count == 0 or (count == 1 and tie == 1):
        return
    for slot in slots_from(first, stop):
        response.give[slot] += reach * (free[slot] != 0)
    place = response.used[0]
    if tie > 0 and place < len(response.ties):  # leaving one out only shortens the meter's steps
        scale = np.sqrt(tie * reach / size)
        for slot in slots_from(first, stop):
            response.ties[place, slot] = scale * free[slot]
        response.spans[place, 0], response.spans[place, 1] = first, stop
        response.used[0] += 1
