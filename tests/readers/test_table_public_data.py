"""Public files that nobody here wrote, against figures worked out apart from this reader."""

import csv

import numpy as np
import pytest

import flexhive

AEMO = {"value": "RRP", "unit": "per MWh", "stamp": "end", "zone": "Etc/GMT-10"}


def test_ausgrid_by_column(desk, public_data):
    desk.horizon("2013-01-01", slots=31 * 48, step_minutes=30, zone="Australia/Sydney")
    desk.meters(public_data / "ausgrid-pv-2013-01.csv", unit="kWh")
    assert "17,388.704 kWh" in desk.account
    meters = desk.meters(public_data / "ausgrid-load-2013-01.csv", unit="kWh")
    total_kw = np.sum(list(meters.values()), axis=0)
    assert (len(meters), total_kw.sum() / 2) == (53, pytest.approx(34_087.714))
    assert total_kw.max() == pytest.approx(194.02, abs=0.005)
    assert desk.grid.label(total_kw.argmax()).startswith("2013-01-08T19:30")


@pytest.mark.parametrize(
    ("channels", "energy_kwh"), [("CL", 8.3), ("GC", 14.496), ("GG", 8.726), (["GC", "CL"], 22.796)]
)
def test_ausgrid_by_day(desk, public_data, channels, energy_kwh):
    desk.horizon("2012-07-01", slots=24, zone="Australia/Sydney")
    keys = {"unit": "kWh", "dates": "day-first", "where": {"Consumption Category": channels}}
    meters = desk.meters(public_data / "ausgrid-day-per-row.csv", **keys)
    assert sum(meters["1"]) == pytest.approx(energy_kwh)


def test_norwegian_sessions(desk, public_data):
    desk.sessions(public_data / "norway-ev-sessions.csv", start="2020-01-14T12:00")
    for figure in ("447,735.019 kWh in 35,377 rows", "267 drivers", "9.03 kWh and 11.2 h"):
        assert figure in desk.account
    assert "skipped 38 rows without both times" in desk.told


@pytest.mark.parametrize(("year", "mean", "negative"), [(2013, 50.558, 0), (2025, 83.336, 1355)])
def test_aemo(desk, public_data, year, mean, negative):
    desk.horizon(f"{year}-01-01T01:00", slots=31 * 24, zone="Australia/Sydney")
    price = desk.series(public_data / f"aemo-nsw-{year}-01.csv", "price", **AEMO)
    assert 1000 * np.mean(price) == pytest.approx(mean, abs=5e-4)
    assert f"{mean} per MWh" in desk.account
    assert f"{negative:,} negative" in desk.account


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_smard_over_a_clock_change(desk, public_data, day, hours):
    path = public_data / "smard-prices-2024.csv"
    written = ".".join(reversed(day.split("-")))
    rows = csv.reader(path.read_text(encoding="utf-8").splitlines(), delimiter=";")
    expected = [
        float(row[2].replace(",", ".")) / 1000 for row in rows if row[0].startswith(written)
    ]
    desk.horizon(day, slots=hours, zone="Europe/Berlin")
    assert desk.series(path, "price", value="Deutschland/Luxemburg") == pytest.approx(expected)
    assert "78.512 per MWh over 8,784 readings, 457 negative" in desk.account
    assert not desk.notes


def test_sydney_street(public_data, tmp_path):
    scenario = public_data.parent / "scenarios" / "sydney-street.toml"
    summary = flexhive.run(
        scenario, protocol="uncoordinated", backend="local", out=tmp_path
    ).summary
    assert summary["homes"] == 154
    assert summary["baseline_cost"] == pytest.approx(420.01225, abs=1e-5)
    assert summary["shortfall_kwh"] == pytest.approx(7.7466, abs=1e-4)
