"""What the keys of batteries, cars and flexible loads share to state their further rules."""

from typing import Any

import numpy as np

from flexhive.arrays import Floats, Rows
from flexhive.scenario.homes import Profiles, make_rows

FULL_SHARE = 0.1  # of the charging power, which a taper leaves at the capacity unless told


def restricted(
    rows: Rows, pool: Profiles, late_slots: tuple[Any, Any] = (0, 0), **rules: Any
) -> Rows:
    """Rows of storage with rules. `late_slots` shifts the real arrivals and departures."""
    if "open_share" not in rules:
        rules["open_share"] = rules["later_kwh"] = pool.add(np.ones(pool.slots))
    names = rows.dtype.names or ()
    own = make_rows("restricted_stores", len(rows), **{n: rows[n] for n in names}, **rules)
    opens, closes = rows["opens"] + late_slots[0], rows["closes"] + late_slots[1]
    closes = np.maximum(closes, opens)
    # A car leaves by the time that it next arrives.
    goes_on = (np.diff(rows["home"]) == 0) & (np.diff(rows["device"]) == 0)
    closes[:-1][goes_on] = np.minimum(closes[:-1], opens[1:])[goes_on]
    stays = rows["opens"], rows["closes"], np.minimum(opens, closes), closes
    for name, values in zip(
        ("said_opens", "said_closes", "real_opens", "real_closes"), stays, strict=True
    ):
        own[name] = values.clip(0, pool.slots)
    own["opens"] = np.minimum(own["said_opens"], own["real_opens"])
    own["closes"] = np.maximum(own["said_closes"], own["real_closes"])
    own["least_kw"] = np.minimum(own["least_kw"], own["charge_kw"])
    return own


def as_storage(loads: Rows) -> Rows:
    """Flexible loads as storage that has no losses, cannot discharge, and must end full."""
    same = {name: loads[name] for name in ("home", "device", "opens", "closes")}
    energy = dict.fromkeys(("capacity_kwh", "final_kwh"), loads["energy_kwh"])
    return make_rows(
        "stores", len(loads), charge_kw=loads["max_kw"], efficiency=1, **same, **energy
    )


def taper(
    from_kwh: Floats | float, capacity_kwh: Any, charge_kw: Any, full_kw: Any, least_kw: Any
) -> dict[str, Any]:
    """The rules for a power that falls in a straight line, but never below the least."""
    full_kw = np.maximum(FULL_SHARE * charge_kw if full_kw is None else full_kw, least_kw)
    falling_kwh = np.where(capacity_kwh > from_kwh, capacity_kwh - from_kwh, np.inf)
    per_hour = np.maximum(charge_kw - full_kw, 0) / falling_kwh
    return {"taper_from_kwh": from_kwh, "taper_per_hour": per_hour}
