"""Formats whose conventions are published, so that a file in one needs no keys to say them."""

import re
from zoneinfo import available_timezones

from flexhive.readers.sheet import Sheet
from flexhive.readers.stamps import fixed_zone


def add_conventions(sheet: Sheet) -> None:
    """For ordinary tables that show where they come from."""
    names, glosses = {name.lower() for name in sheet.names}, {}
    if {"settlementdate", "rrp"} <= names:  # AEMO
        sheet.conventions |= {"stamp": "end", "zone": "Etc/GMT-10"}
        glosses = {"rrp": "price (AUD/MWh)", "totaldemand": "forecast demand (MW)"}
    elif {"time", "load_kw", "baseline_kw", "price"} <= names:  # a run's aggregate.csv
        sheet.conventions |= {"stamp": "start", "confirmed": True}
        glosses = {"price": "price per kWh"}
    elif names & {"time", "time(utc)"} and "t2m" in names and names & {"h_sun", "g(h)"}:  # PVGIS
        sheet.conventions |= {"stamp": "start", "zone": "UTC"}
        sheet.is_sampled_hourly = True
        if "time(utc)" in names:
            sheet.conventions["typical_year"] = True
        glosses = {"p": "PV (W)", "t2m": "air (°C)", "ws10m": "wind (m/s)", "int": "flag"}
        glosses |= {"h_sun": "sun (deg)", "wd10m": "wind (deg)", "rh": "humidity", "sp": "pressure"}
        glosses |= {
            name: "tilted or direct (W/m2)" for name in names if name.startswith(("g", "ir"))
        }
        glosses["g(h)"] = "GHI (W/m2)"
    elif {"stations_id", "mess_datum"} <= names:  # DWD
        sheet.conventions |= {"stamp": "start", "zone": "UTC"}
        sheet.sun_conventions["stamp"] = "end"
        glosses = dict.fromkeys(names, "another measure of the station")
        glosses |= dict.fromkeys(("tt_tu", "tt_10", "tt"), "air (°C)") | {"gs_10": "GHI (J/cm2)"}
    elif offset_s := _detail(sheet, "utc_offset_seconds"):  # Open-Meteo
        sheet.conventions["stamp"] = "start"
        zone = _detail(sheet, "timezone")
        if fixed := re.fullmatch(r"-?\d{1,5}", offset_s) and fixed_zone(int(offset_s) / 3600):
            sheet.conventions["zone"] = fixed  # it keeps one offset through a change of the clocks
        elif zone in available_timezones():
            sheet.conventions["zone"] = zone
        if not any("radiation_instant" in name for name in names):
            sheet.sun_conventions["stamp"] = "end"  # the mean of the hour before
    elif {"month", "day", "hour", "ac system output (w)"} <= names:  # PVWatts
        sheet.conventions["stamp"] = "start"
    elif {"horodate", "valeur"} <= names and "courbe de charge" in str(sheet.header.titles).lower():
        sheet.conventions["stamp"] = "end"  # Enedis
    sheet.glosses |= {
        name: glosses[name.lower()] for name in sheet.names if name.lower() in glosses
    }


def _detail(sheet: Sheet, name: str) -> str:
    """From a row of names and a row of values above the header."""
    rows = [title.split() for title in sheet.header.titles[:2]]
    return dict(zip(*rows, strict=False)).get(name, "") if len(rows) == 2 else ""
