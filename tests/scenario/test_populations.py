import tomllib

import numpy as np
import polars as pl
import pytest

import flexhive
from flexhive.devices.audit import shortfall_kwh
from flexhive.scenario.draws import Distribution, named_keys, numbered_keys
from flexhive.scenario.homes import Homes
from flexhive.simulation.prepare import prepare
from support.scenarios import SHARED, needs_shared


def generated(name="city", homes=20_000, **settings):
    scenario = prepare(name, homes=homes, settings=settings).scenario
    return Homes.join(list(scenario.homes.batches())), scenario.public.grid


@pytest.mark.parametrize(
    ("given", "mean", "deviation"),
    [
        ({"uniform": [2, 8]}, 5, 3**0.5),
        ({"normal": [3, 2]}, 3, 2),
        ({"normal": [0, 1], "min": 0}, (2 * np.pi) ** -0.5, (0.5 - 0.5 / np.pi) ** 0.5),
        ({"lognormal": [2, 0.5]}, 2 * np.exp(0.125), 2 * (np.exp(0.5) - np.exp(0.25)) ** 0.5),
        ({"choice": [0, 7, 10], "weights": [3, 0, 1]}, 2.5, 18.75**0.5),
        ({"quantiles": [0, 0, 4]}, 1, (5 / 3) ** 0.5),
    ],
)
def test_draws_have_the_moments_of_their_distribution(given, mean, deviation):
    values = Distribution(**given).draw(numbered_keys(named_keys(1, ["x"]), 0, 200_000)[0], "draw")
    assert (values.mean(), values.std()) == pytest.approx((mean, deviation), rel=0.015)


def test_a_home_depends_on_the_seed_and_its_number_alone():
    many, few = generated(homes=5000)[0], generated(homes=7)[0]
    alone = next(prepare("city").scenario.homes.part(4321, 4322).batches())
    for part, other in ((many.part(0, 7), few), (many.part(4321, 4322), alone)):
        assert part.ids == other.ids
        assert np.array_equal(part.load_kw, other.load_kw)
        assert all(np.array_equal(part.tables[name], other.tables[name]) for name in part.tables)
    assert not np.array_equal(generated(homes=7, seed=2)[0].load_kw, few.load_kw)


def test_the_city_has_the_stated_mix_and_no_shortfall():
    homes, grid = generated()
    stores = homes.tables["stores"]
    cars = stores[stores["capacity_kwh"] > 20]
    assert len(homes.tables["jobs"]) == len(homes)
    assert len(cars) / len(homes) == pytest.approx(0.6, abs=0.01)
    assert np.mean(cars["discharge_kw"] > 0) == pytest.approx(0.3, abs=0.01)
    assert (len(stores) - len(cars)) / len(homes) == pytest.approx(0.15, abs=0.01)
    assert shortfall_kwh(homes, grid).max() < 1e-9


def test_sessions_repeat_daily_and_never_overlap():
    homes, _ = generated(homes=300, **{"time.hours": 72})
    cars = homes.tables["stores"][homes.tables["stores"]["capacity_kwh"] > 20].reshape(-1, 3)
    assert (cars["home"] == cars["home"][:, :1]).all()
    assert (cars["opens"] // 24 == [0, 1, 2]).all()
    assert (cars["closes"][:, :-1] <= cars["opens"][:, 1:]).all()


@needs_shared
@pytest.mark.parametrize("name", ["street", "city"])
def test_generated_homes_look_like_the_measured_ones(name):
    homes, _ = generated(name, **{"time.step_minutes": 60})
    owners = homes.generation_kw.any(axis=1)
    for file, drawn_kw in (("load", homes.load_kw), ("pv", homes.generation_kw[owners])):
        table = pl.read_csv(SHARED / f"data/ausgrid-{file}-2013-01.csv", infer_schema_length=None)
        real_kw = np.roll(table[:, 1:].to_numpy().reshape(31, 24, 2, -1).sum(axis=2), 12, axis=1)
        assert drawn_kw.mean(axis=0) == pytest.approx(real_kw.mean(axis=(0, 2)), abs=0.05)
        assert np.quantile(drawn_kw, 0.9) == pytest.approx(np.quantile(real_kw, 0.9), rel=0.15)


def test_resizing_keeps_the_cost_per_home():
    small, large = (flexhive.run("city", backend="local", homes=n) for n in (2000, 8000))
    assert (small.summary["homes"], large.summary["homes"]) == (2000, 8000)
    assert large.cost / 8000 == pytest.approx(small.cost / 2000, rel=0.05)
    as_run = tomllib.loads((small.folder / "scenario.toml").read_text())
    assert as_run["cost"]["quadratic"] == pytest.approx(0.04 / 2000)
