"""Thermal loads: a house with a heat pump or an air conditioner, and a hot-water tank."""

from typing import Any

from flexhive.devices import Kind


def _more_features(entry: Any, is_limited: bool) -> list[str]:
    return ["comfort price"] if entry.comfort_price else []


# It loses heat to `around_c`. `gains_kw` is the heat that comes for free, less any hot water drawn.
# A COP of 0 follows `weather_c`, for a flow temperature of flow_c − flow_slope · weather_c.
_UNCERTAIN = "weather_c around_c gains_kw cop cooling_cop"
_PROFILES = f"{_UNCERTAIN} cools setpoint_c cooling_setpoint_c min_c max_c"
_NUMBERS = "max_kw loss_kw_per_k capacity_kwh_per_k initial_c comfort_price flow_c flow_slope"
KIND = Kind(
    "thermals",
    "heat pumps and tanks",
    f"{_NUMBERS} shortfall_kwh is_tank {_PROFILES}",
    integers="is_tank",
    profiles=_PROFILES,
    uncertain=_UNCERTAIN,
    weather="weather_c",
    series_held=7,
    is_foreseen=False,
    has_utility=True,
    utility_feature="comfort price",
    figures={
        "room_degree_hours": "rooms outside their bands, K·h",
        "tank_degree_hours": "tanks outside their bands, K·h",
    },
    states="temperatures.parquet",
    features={
        "heat-pump": "heat pumps",
        "water-heater": "water heaters",
        "comfort price": "a price on comfort",
    },
    more_features=_more_features,
)
