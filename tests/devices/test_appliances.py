"""On/off appliances: their requests, their audit, and what a live protocol is shown of them."""

from dataclasses import fields
from itertools import combinations

import numpy as np
import pytest

from flexhive import FlexhiveError, InputError
from flexhive.agents.present import Timeline
from flexhive.devices.audit import AuditError, audit
from flexhive.runtime.wire.codec import encode
from flexhive.scenario.schedule import Cells
from support.reference import at
from support.scenarios import (
    appliance,
    build,
    device_kw,
    document,
    flexible,
    home,
    households,
    run,
    schedule_of,
)


def baseline(tmp_path, device, **options):
    result = run(tmp_path, document([home(device)], **options), protocol="uncoordinated")
    return device_kw(result).tolist(), result.summary["shortfall_kwh"]


def population(device, count=20_000, **options):
    scenario = document([], populations=[{"count": count, "devices": [device]}], **options)
    return np.concatenate([h.tables["appliances"] for h in build(scenario).homes.batches()])


@pytest.mark.parametrize(
    ("device", "power_kw", "shortfall_kwh"),
    [
        (appliance("must-run", 2, 1, energy_kwh=5), [0, 2, 2, 1, 0, 0], 0),
        (appliance("must-run", 2, 1.5, energy_kwh=2), [0, 2, 0, 0, 0, 0], 0),
        (appliance("interruptible", 2, 1.5, 5, energy_kwh=2), [0, 0, 2, 0, 0, 0], 0),
        (appliance("interruptible", 2, 1.5, 2.5, energy_kwh=2), [0, 2, 0, 0, 0, 0], 0),
        (appliance("non-interruptible", [3, 1, 2], cycle_minutes=30), [2, 1, 0, 0, 0, 0], 0),
        (appliance("non-interruptible", [3, 1], cycle_minutes=90), [3, 2, 1, 0, 0, 0], 0),
        (appliance("non-interruptible", 2, 1, 3, energy_kwh=5), [0, 2, 2, 0, 0, 0], 1),
        (appliance("non-interruptible", 2, 0, 6, energy_kwh=15), [2] * 6, 3),
        (appliance("interruptible", 2, 4, 9, energy_kwh=8), [0, 0, 0, 0, 2, 2], 0),
        (appliance("must-run", 2, 7, energy_kwh=1), [0] * 6, 0),
    ],
)
def test_a_request_is_served_in_whole_slots_as_far_as_it_can_be(
    tmp_path, device, power_kw, shortfall_kwh
):
    served_kw, lacking_kwh = baseline(tmp_path, device, hours=6)
    assert (served_kw, lacking_kwh) == (pytest.approx(power_kw), pytest.approx(shortfall_kwh))


def test_requests_are_drawn_from_the_habit_anew_each_day():
    habit = {"wakes": ["14:30", "17:00"], "chance": 0.8, "random_deadline": True, "until": "22:00"}
    rows = population(appliance("interruptible", 1, energy_kwh=2, **habit), hours=48)
    first, second = rows[::2], rows[1::2]
    made = first[first["owed_slots"] > 0]
    shares = np.bincount(made["opens"].astype(int)) / len(first)
    assert shares == pytest.approx([0, 0, 0.16, 0.32, 0.32], abs=0.012)
    ends = made["closes"][made["opens"] == 4].astype(int)
    assert np.bincount(ends)[6:] / len(ends) == pytest.approx([0.2] * 5, abs=0.02)
    assert abs(np.corrcoef(first["opens"], second["opens"])[0, 1]) < 0.03
    assert set(second["opens"]) == {26, 27, 28}


def test_a_daily_chance_is_by_the_clock():
    habit = {"daily_chance": [0.1, 0, 0, 0.6]}
    rows = population(appliance("must-run", 1, energy_kwh=1, **habit), step_minutes=30)
    quarters = np.bincount(rows["opens"][rows["owed_slots"] > 0].astype(int) // 12, minlength=4)
    assert quarters / len(rows) == pytest.approx([0, 0.6, 0.1, 0], abs=0.012)


@pytest.mark.parametrize("mode", ["interruptible", "non-interruptible"])
def test_the_cheapest_plan_is_that_of_exhaustive_search(mode):
    rng = np.random.default_rng(0)
    for _ in range(20):
        power_kw, price = rng.uniform(0.5, 3, 3), rng.normal(0.2, 0.3, 9)
        homes, _ = households(document([home(appliance(mode, power_kw.tolist(), 1, 8))], hours=9))
        homes.take_cheapest(price)
        allowed = [s for s in combinations(range(1, 8), 3) if "non" not in mode or s[2] - s[0] == 2]
        least = min(price[list(slots)] @ power_kw for slots in allowed)
        assert (homes.load_kw() @ price)[0] == pytest.approx(least)


@pytest.mark.parametrize(
    ("mode", "plan_kw", "breach"),
    [
        ("non-interruptible", [0, 3, 0, 1, 0, 0], "slots paused"),
        ("interruptible", [0, 1, 3, 0, 0, 0], "power"),
        ("interruptible", [0, 1.5, 1.5, 1, 0, 0], "power"),
        ("interruptible", [0, 3, 0, 0, 0, 1], "power"),
        ("interruptible", [3, 1, 0, 0, 0, 0], "power"),
        ("interruptible", [0, 3, 1, 1, 0, 0], "power"),
        ("interruptible", [0, 3, 0, 0, 0, 0], "cycles run"),
        ("must-run", [0, 0, 3, 1, 0, 0], "power"),
    ],
)
def test_the_audit_refuses_what_an_appliance_cannot_do(mode, plan_kw, breach):
    homes, grid = households(document([home(appliance(mode, [3, 1], 1, 5))], hours=6))
    audit(homes.homes, schedule_of(homes), grid)
    with pytest.raises(AuditError, match=breach):
        audit(homes.homes, {"appliances": Cells.of(np.array([plan_kw], float))}, grid)


@pytest.mark.parametrize("controls", [("appliances",), ("appliances", "jobs")])
def test_the_present_holds_nothing_of_a_later_request(controls):
    def shown(later_hour, power_kw):
        habit = {"wakes": [at(0), at(8)], "energy_kwh": 2}
        devices = [
            appliance("interruptible", [power_kw] * later_hour, later_hour),
            appliance("must-run", 1, later_hour, **habit),
            flexible(power_kw, 2, at(later_hour), at(9)),
            appliance("interruptible", 1, 1, energy_kwh=2),
        ]
        scenario = build(document([home(*devices)], hours=9))
        timeline = Timeline(next(scenario.homes.batches()), scenario.public.horizon, controls)
        for slot in range(-1, 9):
            present = timeline.at(slot)
            values = [getattr(present, field.name) for field in fields(present)]
            awake = [
                [list(map(np.ndarray.tolist, vars(a).values()))] for a in present.awake.values()
            ]
            plain = [each for each in values if not callable(each) and each is not present.awake]
            yield encode([plain, awake, present.outlook_kw(9)])
        with pytest.raises(FlexhiveError, match="cannot go from slot 8 to slot 7"):
            timeline.at(7)

    same = [one == other for one, other in zip(shown(4, 1.0), shown(6, 3.0), strict=True)]
    assert same[:6] == [True] * 5 + [False]


def test_inclining_blocks_bill_what_lies_above_the_block_at_the_upper_price(tmp_path):
    billing = {"rule": "blocks", "price": [0.1, 0.2, 0.3], "block_kw": 2, "penalty": 1.5}
    scenario = document([home(load_kw=[1, 5, -1])], {"price": 9}, hours=3, billing=billing)
    bill = run(tmp_path, scenario, protocol="uncoordinated").homes["bill"][0]
    assert bill == pytest.approx(0.1 + 2 * 0.2 + 3 * 0.3 - 0.3)


@pytest.mark.parametrize(
    ("device", "tables", "cause"),
    [
        (appliance("must-run", 1), {}, r"devices\[0\]\.energy_kwh: goes with one"),
        (appliance("must-run", [1, 0]), {}, r"devices\[0\]\.power_kw"),
        (appliance("must-run", [1], 5, 3), {}, r"until: is before it can wake"),
        (appliance("must-run", [1], wakes=[at(3), at(1)]), {}, "wakes: must end after"),
        (appliance("must-run", [1], daily_chance=[0.7, 0.7]), {}, "adds up to 1.4"),
        (appliance("must-run", [1]), {"rolling": {}}, "rolling: cannot go with an appliance"),
        (appliance("must-run", [1]), {"billing": {"block_kw": 1}}, 'needs rule = "blocks"'),
        (
            appliance("must-run", [1]),
            {"billing": {"rule": "blocks", "block_kw": 1, "price": 2, "upper_price": 1}},
            "upper_price: is below the price at 2026",
        ),
    ],
)
def test_bad_appliances_and_tariffs_are_refused(tmp_path, device, tables, cause):
    with pytest.raises(InputError, match=cause):
        run(tmp_path, document([home(device)], **tables), protocol="uncoordinated")
