"""Heat pumps, air conditioners and tanks, against cvxpy and closed forms."""

import cvxpy as cp
import numpy as np
import pytest

from flexhive.devices.audit import AuditError, audit, audits
from flexhive.devices.base import Tariff
from flexhive.errors import InputError
from flexhive.scenario.schedule import Cells
from support.scenarios import build, document, home, households, pick, schedule_of
from support.thermal import Thermal, heat_pump, random_thermal, water_heater

SEEDS = [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 300))]


class Case:
    def __init__(self, device, slots=24, step_minutes=60, **weather):
        more = {"weather": weather} if weather else {}
        hours = slots * step_minutes / 60
        self.homes, self.grid = households(
            document([home(device)], {}, hours, step_minutes, **more)
        )
        (self.loads,) = self.homes.families

    def baseline_kw(self):
        return self.homes.baseline()[0][0]

    def replayed(self, power_kw):
        schedule = {"thermals": Cells.of(np.array([power_kw], float))}
        return audits(self.homes.homes, schedule, self.grid)["thermals"]

    def temperature_c(self, power_kw):
        return self.replayed(power_kw).states()["temperature_c"][0]

    def cheapest_kw(self, price):
        self.homes.take_cheapest(np.zeros(self.grid.slots) + price)
        audit(self.homes.homes, schedule_of(self.homes), self.grid)
        return self.loads.plan_kw[0].copy()


@pytest.mark.parametrize("seed", SEEDS)
def test_steps_and_cheapest_plans_are_those_of_cvxpy(seed):
    rng = np.random.default_rng(seed)
    step_minutes, slots = pick(rng, (60, 1), (60, 24), (60, 60), (15, 40), (7, 9))
    device, hours = random_thermal(rng, slots), step_minutes / 60
    case, model = Case(device, slots, step_minutes), Thermal(device, slots, hours)
    blocks = np.repeat(rng.uniform(-0.1, 0.5, slots), 6)[:slots]
    price = pick(rng, rng.uniform(-0.3, 0.5, slots), blocks, blocks.clip(0), -np.ones(slots))
    weight, penalty = pick(rng, 1.0, 0.4, 0.0), pick(rng, 0.01, 0.3, 10)
    tariff = Tariff(price[None], np.zeros(1, np.int64), weight)
    start_kw, stiffness = (
        case.loads.plan_kw[0].copy(),
        penalty / (2 * case.loads.range_kw()[0] or 1),
    )

    def check(stiffness):
        own_kw = case.loads.plan_kw[0]
        audit(case.homes.homes, schedule_of(case.homes), case.grid)
        level_c = model.replay_c(own_kw)
        assert level_c == pytest.approx(level_c.clip(model.low_c, model.high_c), abs=1e-9)
        own = price @ own_kw + stiffness * np.square(own_kw - start_kw).sum()
        own = hours * own + weight * model.discomfort_of(own_kw)
        stated = price @ model.kw + (stiffness and stiffness * cp.sum_squares(model.kw - start_kw))
        problem = cp.Problem(
            cp.Minimize(hours * stated + weight * model.discomfort), model.constraints
        )
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-12)
        assert own == pytest.approx(problem.value, abs=1e-5, rel=1e-6)
        return own

    case.loads.step(tariff, penalty, case.loads.plan_kw)
    check(stiffness)
    held_kw, regret = case.loads.plan_kw[0].copy(), case.loads.regret(tariff, np.zeros(1))[0]
    case.loads.take_cheapest(tariff)
    held = hours * price @ held_kw + weight * model.discomfort_of(held_kw)
    assert regret == pytest.approx(held - check(0), abs=1e-9)


def test_a_thermostat_in_the_steady_state_makes_up_the_loss():
    case = Case(heat_pump(gains_kw=0.5, solar_aperture_m2=4), temperature_c=0, irradiance_w_m2=100)
    cop = 0.85 * (6.08 - 0.0941 * 40 + 0.000464 * 40**2)
    assert case.baseline_kw() == pytest.approx((20.5 / 5.8 - 0.5 - 0.4) / cop)
    cooler = Case(heat_pump(mode="cooling", cop=3), temperature_c=35)
    assert cooler.baseline_kw() == pytest.approx(14.5 / 5.8 / 3)
    floor = Case(heat_pump(emitters="floor"), temperature_c=-10)
    assert floor.baseline_kw() == pytest.approx(30.5 / 5.8 / 0.85 / 2.7851)  # a lift of 45 K


@pytest.mark.parametrize("step_minutes", [1, 7, 30, 60])
def test_free_cooling_follows_the_closed_form_at_any_step(step_minutes):
    case = Case(heat_pump(max_kw=0, gains_kw=1), 50, step_minutes, temperature_c=-5)
    hours = np.arange(1, 51) * step_minutes / 60
    expected_c = 0.8 + (20.5 - 0.8) * np.exp(-hours / (5.8 * 16))
    assert case.temperature_c(case.cheapest_kw(0.3)) == pytest.approx(expected_c, abs=1e-10)
    missed_kh = (19.5 - expected_c).clip(0).sum() * step_minutes / 60
    assert case.replayed(np.zeros(50)).figures()["room_degree_hours"] == pytest.approx([missed_kh])


@pytest.mark.parametrize("step_minutes", [15, 60])
@pytest.mark.parametrize(
    "draws", [{"draw_litres": 200}, {"draw_litres": {"daily": [20, 180]}}, {"draw_kwh": 8.139444}]
)
def test_a_tank_takes_the_heat_of_its_draws_and_its_standing_loss(draws, step_minutes):
    case = Case(water_heater(**draws), 1440 // step_minutes, step_minutes)
    heat_kwh = 200 * 4.186 / 3600 * (45 - 10) + 24 * 0.002 * (55 - 20)
    assert case.baseline_kw().sum() * step_minutes / 60 == pytest.approx(heat_kwh)


def test_a_tank_s_heat_pump_lifts_from_the_weather_to_50_degrees():
    case = Case(water_heater(draw_kwh=0, heater="heat-pump"), temperature_c=10)
    assert case.baseline_kw() == pytest.approx(0.07 / (0.85 * (6.08 - 3.764 + 0.7424)))


def test_a_pump_that_is_too_small_warms_the_house_ahead_and_then_runs_flat_out():
    case = Case(
        heat_pump(max_kw=2, cop=3, capacity_kwh_per_k=3), temperature_c=[10] * 12 + [-30] * 12
    )
    level_c = case.temperature_c(power_kw := case.cheapest_kw(0.3))
    assert level_c[11] == pytest.approx(22, abs=1e-5)
    assert power_kw[12:] == pytest.approx(2, abs=1e-4)
    own, base = (case.replayed(kw).figures() for kw in (power_kw, case.baseline_kw()))
    assert 0 < own["room_degree_hours"] < base["room_degree_hours"]


def test_a_price_on_comfort_trades_money_for_degree_hours():
    price, found = np.tile([0.1] * 8 + [0.5] * 4, 2), []
    for comfort_price in (0, 0.05, 100):
        case = Case(heat_pump(comfort_price=comfort_price), temperature_c=0)
        power_kw = case.cheapest_kw(price)
        found.append((price @ power_kw, np.abs(case.temperature_c(power_kw) - 20.5).sum()))
    bills, away_kh = np.transpose(found)
    assert (np.diff(bills) > 0).all()
    assert (np.diff(away_kh) < 0).all()
    assert power_kw == pytest.approx(case.baseline_kw())


def test_a_reversible_pump_heats_by_night_cools_by_day_and_gets_ready_between():
    keys = {"mode": "both", "cooling_setpoint_c": 24, "max_c": 25, "cop": 3, "cooling_cop": 4}
    outside_c = [0] * 8 + [22] * 4 + [40] * 12
    case = Case(heat_pump(**keys, capacity_kwh_per_k=0.5, initial_c=20.5), temperature_c=outside_c)
    thermostat_kw = case.baseline_kw()
    assert thermostat_kw[:8] == pytest.approx(20.5 / 5.8 / 3)
    assert not thermostat_kw[8:12].any()
    assert thermostat_kw[-1] == pytest.approx(16 / 5.8 / 4)
    power_kw = case.cheapest_kw([0.5] * 11 + [0.01] + [0.5] * 12)
    assert case.temperature_c(power_kw)[11] == pytest.approx(19.5)


@pytest.mark.parametrize(
    ("changed_kw", "breach"),
    [
        ({3: 6}, "the power in kW is 6"),
        ({3: 5, 4: 5, 5: 5}, "°C, outside 19.5 to 22"),
        ({23: 0}, "20.5 to"),
    ],
)
def test_the_audit_replays_the_temperature(changed_kw, breach):
    case = Case(heat_pump(), temperature_c=0)
    power_kw = case.baseline_kw()
    case.replayed(power_kw).check()
    power_kw[list(changed_kw)] = list(changed_kw.values())
    with pytest.raises(AuditError, match=breach):
        case.replayed(power_kw).check()


def test_only_a_thermostat_or_a_plan_on_a_forecast_may_fail_to_heat_ahead():
    setpoint_c = [17.0] * 12 + [21.0] * 12
    device = heat_pump(setpoint_c=setpoint_c, min_c=[t - 1 for t in setpoint_c], cop=3)
    case = Case(device, temperature_c=0)
    power_kw = case.baseline_kw()
    assert case.replayed(power_kw).figures()["room_degree_hours"] > 1
    case.replayed(power_kw).check()
    power_kw[0] += 1e-3
    schedule = {"thermals": Cells.of(power_kw[None])}
    audit(case.homes.homes, schedule, case.grid, is_informed=False)
    with pytest.raises(AuditError, match="outside 20 to 22"):
        audit(case.homes.homes, schedule, case.grid)
    assert case.replayed(case.cheapest_kw(0.3)).figures()["room_degree_hours"] == 0


@pytest.mark.parametrize("table", ["homes", "populations"])
@pytest.mark.parametrize(
    ("device", "weather", "message"),
    [
        (heat_pump(resistance_k_per_kw=-2), 0, r"\.resistance_k_per_kw: must lie between"),
        (heat_pump(min_c=22, max_c=19), 0, r"\.min_c: 22 is above max_c, 19"),
        (
            heat_pump(max_c=[22] * 23 + [20]),
            0,
            r"\.setpoint_c: 20.5 is above max_c, 20, at .*11:00",
        ),
        (heat_pump(setpoint_c=293.65), 0, r"\.setpoint_c: .* 20.5 if this is kelvin"),
        (heat_pump(max_c={"daily": [22, 77]}), 0, r"\.max_c: .* 25.0 if this is Fahrenheit"),
        (water_heater(draw_kwh=5, max_c=140), 0, r"\.max_c: .* 60.0 if this is Fahrenheit"),
        (heat_pump(), 273.15, r"weather.temperature_c: .* 0.0 if this is kelvin"),
        (heat_pump(), None, r"devices\[0\]: needs weather.temperature_c"),
        (heat_pump(solar_aperture_m2=2), 0, "needs weather.irradiance_w_m2"),
        (heat_pump(mode="both"), 0, r"\.cooling_setpoint_c: is missing"),
        (heat_pump(cop=0), 0, r"\.cop: must lie between"),
        (water_heater(), 0, r"\.draw_litres: is missing"),
        (water_heater(draw_kwh=[-1.0] * 24), 0, r"\.draw_kwh: must lie between 0"),
    ],
)
def test_bad_keys_are_refused_by_name(table, device, weather, message):
    entry = home(device) if table == "homes" else {"count": 2, "devices": [device]}
    scenario = document([]) | {table: [entry]}
    scenario |= {} if weather is None else {"weather": {"temperature_c": weather}}
    with pytest.raises(InputError, match=message):
        build(scenario)


def test_a_tank_that_is_drawn_down_to_the_mains_gives_no_more():
    case = Case(water_heater(draw_kwh=[10.0] * 24, loss_w_per_k=0))
    own = case.replayed(case.cheapest_kw(0.3))
    assert own.states()["temperature_c"].min() == pytest.approx(10, abs=1e-5)
    assert own.shortfall_kwh() == pytest.approx(24 * (10 - 3) - 250 * 4.186 / 3600 * (55 - 10))
