"""Random scenarios, and a request for flexibility stated plainly on the reference model."""

import cvxpy as cp
import numpy as np

from support.reference import Model
from support.scenarios import battery, document, home, random_homes

FROM, UNTIL, SLOTS = "16:00", "19:00", slice(4, 7)
SIGNS = {"shed": 1, "add": -1}
KINDS = ("curved", "flat", "limited", "demand charge")


def scenario_of(seed, kind):
    """Its stores lose nothing, so that every problem is convex."""
    rng = np.random.default_rng(seed)
    homes = random_homes(rng, 10, 12, 60, lossless=True)
    homes += [home(battery(wear_per_kwh=0.04), id=f"b{n}", load_kw=1.0) for n in range(2)]
    cost = {"price": rng.uniform(0.1, 0.5, 12).round(1).tolist()}
    scenario = document(homes, cost, hours=12)
    if kind == "curved":
        cost["quadratic"] = 0.004
    if kind == "demand charge":
        cost["peak_price_per_kw"] = 0.5
    if kind == "limited":
        scenario["feeders"] = [{"name": "end", "import_limit_kw": 6, "export_limit_kw": 3}]
        for each in homes[-2:]:
            each["feeder"] = "end"
        model = Model(scenario)
        cost["import_limit_kw"] = 1.5 * model.hold(model.grid_limits).minimise(
            cp.max(model.load_kw)
        )
    return scenario


def stated(scenario, reference_kw=None, direction="shed"):
    """The model, its cost, and the power that it delivers against a reference."""
    terms = dict(scenario["cost"])
    peak_price = terms.pop("peak_price_per_kw", 0)
    model = Model(scenario | {"cost": terms})
    model.hold(model.grid_limits)
    cost = model.cost() + peak_price * cp.pos(cp.max(model.load_kw))
    if reference_kw is None:
        return model, cost, None
    return model, cost, cp.min(SIGNS[direction] * (reference_kw - model.load_kw)[SLOTS])


def least_cost(scenario, reference_kw=None, direction="shed", kw=0):
    model, cost, delivered_kw = stated(scenario, reference_kw, direction)
    model.constraints += [] if delivered_kw is None else [delivered_kw >= kw]
    return model.minimise(cost)
