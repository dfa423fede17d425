"""An appliance's habit, learned from a file of the times at which it woke."""

import numpy as np
import pytest

from flexhive import InputError
from flexhive.devices.appliance import wake_chances
from support.scenarios import appliance, build, document, home, run

# Days run from noon to noon, so there are five, and the washer wakes twice on the second.
LOG = """when,what
2025-06-01 18:10,washer
2025-06-02 18:50,washer
2025-06-03 07:00,washer
2025-06-04 07:30,washer
2025-06-04 07:30,washer
2025-06-05 20:00,dryer
"""
WASHER = {"where": {"what": "washer"}}


def washer(tmp_path, text=LOG, **keys):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    history = {"file": str(tmp_path / "log.csv"), **keys}
    return appliance("interruptible", 1, energy_kwh=1, history=history)


def chance_by_hour(device):
    (homes,) = build(document([home(device)])).homes.batches()
    (chances,) = wake_chances(homes.tables["appliances"], homes.profiles)
    return {(12 + slot) % 24: pytest.approx(chances[slot]) for slot in np.flatnonzero(chances)}


@pytest.mark.parametrize(
    ("text", "keys", "chances"),
    [
        (LOG, WASHER, {18: 2 / 5, 7: 1 / 5}),
        (LOG, {}, {18: 2 / 5, 7: 1 / 5, 20: 1 / 5}),
        (LOG, WASHER | {"nth": 2}, {7: 1 / 5}),
        (LOG, WASHER | {"days": 10}, {18: 2 / 10, 7: 1 / 10}),
        (LOG, WASHER | {"zone": "Europe/Berlin"}, {16: 2 / 5, 5: 1 / 5}),
        ("time\n2025-06-01T18:10+03:00\n2025-06-02T18:10+02:00\n", {}, {15: 0.5, 16: 0.5}),
        ("Datum;Beginn;Ende\n13.06.2025;18:10;19:20\n14.06.2025;18:00;20:00\n", {}, {18: 1}),
    ],
)
def test_a_chance_is_the_share_of_days_on_which_it_woke_then(tmp_path, text, keys, chances):
    assert chance_by_hour(washer(tmp_path, text, **keys)) == chances


def test_a_population_draws_its_requests_from_the_history(tmp_path):
    populations = [{"count": 2000, "devices": [washer(tmp_path, **WASHER)]}]
    result = run(tmp_path, document([], populations=populations), protocol="uncoordinated")
    expected = np.bincount([6, 19], [0.4, 0.2], 24)
    assert result.aggregate["load_kw"].to_numpy() / 2000 == pytest.approx(expected, abs=0.03)
    assert any("leaves out 1" in note for note in result.summary["notes"])


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (LOG, {"file": "absent.csv"}, r"devices\[0\]\.history\.file: .*absent\.csv"),
        (LOG, {"where": {"what": "wisher"}}, r"history\.where.*'washer'"),
        (LOG, {"time": "wehn"}, r"history\.time.*'when'"),
        (LOG, {"days": 2}, r"history\.days: .*log\.csv: has wakes on 4 days"),
        (LOG, {"nth": 3}, "no day with more than 2 wakes"),
        (LOG.replace("06-03", "06-33"), {}, "line 4.*is not a date and time"),
        ("day\n2025-06-01\n2025-06-02\n", {}, "has no time of day"),
        ("when\n2025-06-01 18:00\n2025-06-33 18:00\n", {}, "line 3.*is not a date and time"),
        ("when\n18:00\n19:00\n", {}, "has no column of dates"),
        ("when\n", {}, r"log\.csv"),
    ],
)
def test_a_bad_history_is_refused(tmp_path, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        chance_by_hour(washer(tmp_path, text, **keys))


def test_a_history_is_a_habit_and_there_is_only_one(tmp_path):
    with pytest.raises(InputError, match="history: is a second habit; give it or `wakes`"):
        chance_by_hour(washer(tmp_path) | {"wakes": ["13:00", "14:00"]})
