"""Storage with rules that differ from slot to slot, or with its state of charge.

These are a car with a least power or one that does not keep to its times, a charging power that
tapers, a battery that may not export or buy, and a flexible load with several windows. Their keys
are those of `storage` and `flexible_load`, whose rows come to this table if they have such a rule.
"""

from flexhive.devices import Kind, storage

# `opens` and `closes` span both the stay that was announced and the real one. In a window of
# a rolling horizon, they are the stay as it is expected.
_STAYS = "said_opens said_closes real_opens real_closes is_expected"
# The charging power falls by `taper_per_hour` kW for each kWh above `taper_from_kwh`. Before the
# slot `finishes_from`, no slot is spared `least_kw`. `open_share` is that of each slot in a window.
_RULES = "least_kw finishes_from taper_from_kwh taper_per_hour solar_only no_export has_windows"
_SERIES = "open_share later_kwh"  # the latter is what the windows after each slot have room for
KIND = Kind(
    "restricted_stores",
    "devices with further rules",
    f"{storage.KIND.columns} {_STAYS} {_RULES} {_SERIES}",
    integers="is_expected solar_only no_export has_windows",
    profiles=_SERIES,
    timetables=_SERIES,
    discharges=True,
    figures={"missed_kwh": "lacking on leaving, kWh"},
)
