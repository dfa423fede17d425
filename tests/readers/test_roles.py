"""What `init` makes of columns and channels: the true energy or a question, and nothing else."""

import random
import re
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from flexhive.cli.drafting import init
from flexhive.errors import InputError
from flexhive.readers.roles import meaning_of
from flexhive.simulation.prepare import prepare

CASES = Path(__file__).parents[3] / "shared" / "cases" / "files"
START, HOURS = datetime(2026, 1, 14), 48


def drafted(folder, text, name="export.csv", *others):
    (path := folder / name).write_text(text, encoding="utf-8")
    init([path, *others], out := folder / "draft.toml", "UTC", overwrite=True)
    return out


def table(columns, hours=HOURS):
    times = [f"{START + timedelta(hours=hour):%Y-%m-%d %H:%M}" for hour in range(hours)]
    rows = zip(times, *(np.resize(cells, hours) for cells in columns.values()), strict=True)
    return "\n".join([",".join(["time", *columns]), *(",".join(map(str, row)) for row in rows)])


def homes_of(draft):
    return prepare(draft).scenario.homes.groups[0]


@pytest.mark.parametrize(
    ("name", "ids", "figures"),
    [
        ("site-report", 1, "generation 7.000 kWh"),
        ("two-rates", ["example"], "15.000 cents per kWh; 7.5 cents per kWh"),
        ("day-night-registers", 1, "load 11.500 kWh; generation 0.500 kWh"),
        ("meter-number-column", ["000009990001112"], "load 3.000 kWh"),
        ("ha-history-total", 1, "load 12.000 kWh"),
        ("unit-k-wh", ["House 1", "House 2"], "load 10.500 kWh"),
        ("nbsp-driver", ["car 1", "car 2"], "2 drivers, with 35.000 kWh"),
        ("formula-id-unit-column", ["540000000000000001"], "load 1.800 kWh"),
        ("unit-in-title", 1, "load 1.000 kWh"),
        ("log-without-driver", 4, "5 of 5 drivers, with 50.000 kWh"),
        ("log-one-bad-date", 3, "4 of 3 drivers, with 29.000 kWh; (at line 5)"),
        ("unit-in-cells", 3, "5 of 3 drivers, with 40.000 kWh"),
        ("pvgis-times", 1, "generation 3.000 kWh; in UTC"),
        ("month-day-hour", 1, "generation 9.000 kWh"),
        ("nem12", ["NMI0000001"], "load 12.000 kWh; 36.000 kWh in 144 readings"),
    ],
)
def test_the_shared_cases(tmp_path, name, ids, figures):
    if not CASES.is_dir():
        pytest.skip("needs the files in ../shared/cases")
    init([CASES / f"{name}.csv"], out := tmp_path / "draft.toml", "UTC")
    scenario = prepare(out).scenario
    homes, hours = scenario.homes.groups[0], scenario.public.grid.slot_hours
    said = "\n".join([*scenario.file_accounts, *scenario.notes])
    for side, power_kw in (("load", homes.load_kw), ("generation", homes.generation_kw)):
        assert (f"{side} " in figures) == power_kw.any()
        said += f"\n{side} {power_kw.sum() * hours:.3f} kWh"
    assert ids in (homes.ids, len(homes))
    assert all(figure in said for figure in figures.split("; "))
    assert not scenario.doubts


@pytest.mark.parametrize(
    ("name", "role", "unit"),
    [
        ("Tariff 1 (kWh)", "power", "kWh"),
        ("Solar price (p/kWh)", "price", "cents per kWh"),
        ("Agile Export price incl. 5% VAT (p/kWh)", "export price", "cents per kWh"),
        ("Import (kvarh)", "other", None),
        ("Carbon intensity (gCO2/kWh)", "other", None),
        ("Cost of usage ($)", "other", None),
        ("Solar (W/m²)", "irradiance", "W/m2"),
        ("Self consumption (Wh)", "other", "Wh"),
        ("Netzbezug in kWh", "load", "kWh"),
        ("Énergie injectée (kW·h)", "generation", "kWh"),
        ("Consumption (K\u00a0Wh)", "load", "kWh"),
        ("Usage, kilowatt-hours", "load", "kWh"),
        ("Load (\uff4b\uff37)", "load", "kW"),
        ("1.8.1 (kWh)", "load", "kWh"),
        ("2.8.0", "generation", None),
        ("Flat (A) kWh", "power", "kWh"),
        ("Consumer number", "identifier", None),
        ("Zählernummer", "identifier", None),
        ("xyz", "", None),
    ],
)
def test_the_unit_outranks_the_name(name, role, unit):
    meaning = meaning_of(name)
    assert (meaning.role, meaning.unit and meaning.unit.name) == (role, unit)


def street(rng, homes):
    """kWh in each hour, home × hour."""
    sun = np.sin((np.arange(HOURS) % 24 - 6) * np.pi / 12).clip(0).round(9)
    load = rng.integers(100, 1500, (homes, HOURS)) / 1000
    return load, (sun * rng.integers(500, 3000, (homes, 1))).round() / 1000


def decoys(rng):
    shown = {
        "Meter number": 9990001112,
        "Seriale": "000123456789",
        "Voltage (V)": rng.integers(225, 240, HOURS),
        "Temperature": rng.integers(-5, 9, HOURS),
        "Cost (€)": rng.integers(1, 90, HOURS) / 100,
        "Reactive (kvarh)": rng.integers(1, 90, HOURS) / 100,
        "Price (EUR/MWh)": rng.integers(20, 200, HOURS),
        "Battery (%)": rng.integers(0, 100, HOURS),
        "Quality": "A",
        "qqq": rng.integers(1, 900, HOURS) / 10,
        "Postcode": 2076,
    }
    return {name: np.resize(shown[name], HOURS) for name in rng.choice(list(shown), 3, False)}


def written(seed):
    """One street in a layout drawn by the seed, and its load and generation."""
    rng, pick = np.random.default_rng(seed), random.Random(seed).choice
    layout = pick(["wide", "long", "channels", "single"])
    load, generation = street(rng, 1 if layout == "single" else 3)
    unit, factor = pick([("kWh", 1), ("Wh", 1000), ("K Wh", 1), ("kW", 1), ("W", 1000)])
    is_register = "h" in unit and pick([False, False, True])
    uses, gives = pick(
        [("Import", "Export"), ("Consumption", "Production"), ("Afname", "Injectie")]
    )
    by_day = np.arange(HOURS) % 24 // 7 % 3 > 0
    channels = pick([{uses: load}, {f"{uses} day": load * by_day, f"{uses} night": load * ~by_day}])
    if pick([True, False]):
        channels[gives] = generation
    else:
        generation = 0 * generation
    for name, kwh in channels.items():
        before = 4321 + kwh.cumsum(axis=1) - kwh
        channels[name] = ((before if is_register else kwh) * factor).round(3)
    place = pick(["header", "cells"] + ["column"] * (layout == "channels"))
    suffix = f" ({unit})" * (place == "header")

    def cells(values):
        return [f"{value} {unit}" if place == "cells" else value for value in values]

    extra, homes = decoys(rng), range(len(load))
    if layout in ("wide", "single"):
        whose = [f"House {home + 1} " * (layout == "wide") for home in homes]
        own = {
            f"{whose[h]}{n}{suffix}": cells(kwh[h]) for n, kwh in channels.items() for h in homes
        }
        blocks = [own]
    elif layout == "long":
        blocks = [
            {"Home": f"h{h}"} | {name + suffix: cells(kwh[h]) for name, kwh in channels.items()}
            for h in homes
        ]
    else:
        units = {"Einheit": unit} if place == "column" else {}
        blocks = [
            {"Home": f"h{h}", "Register": name, f"Value{suffix}": cells(kwh[h])} | units
            for h in homes
            for name, kwh in channels.items()
        ]
    if layout in ("long", "channels"):
        extra.pop("Meter number", None)
    clock = pick(["stamp", "hour", "period", "range", "parts"])
    times = [START + timedelta(hours=hour) for hour in range(HOURS)]
    dates = {"Date": [f"{at:%Y-%m-%d}" for at in times]}
    timing = {
        "stamp": {"Time": [f"{at:%d.%m.%Y %H:%M}" for at in times]},
        "hour": dates | {"Hour": [at.hour for at in times]},
        "period": dates | {"Period": [at.hour + 1 for at in times]},
        "range": dates | {"Hours": [f"{at.hour:02} - {(at.hour + 1) % 24:02}" for at in times]},
        "parts": {
            key.title(): [getattr(at, key) for at in times]
            for key in ("year", "month", "day", "hour")
        },
    }[clock]
    if is_register and clock in ("period", "range"):  # a reading is then that at the period's end
        load, generation = np.roll(load, 1, axis=1), np.roll(generation, 1, axis=1)
    names = [*blocks[0], *extra]
    rng.shuffle(names)
    names, rows = [*timing, *names], []
    for block in blocks:
        columns = timing | block | extra
        rows += zip(*(np.resize(columns[name], HOURS).tolist() for name in names), strict=True)
    if pick([True, False]):
        rows.reverse()
    separator = pick([",", ";", "\t"])
    return "\n".join(separator.join(map(str, row)) for row in [names, *rows]), load, generation


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 12)) for seed in range(240)]
)
def test_one_street_in_many_layouts(tmp_path, seed):
    text, load, generation = written(seed)
    draft = drafted(tmp_path, text)
    homes = homes_of(draft)
    assert tomllib.loads(draft.read_text())["time"]["start"] == START + timedelta(hours=12)
    order = np.argsort(homes.ids)
    assert homes.load_kw[order] == pytest.approx(load[:, 12:36])
    assert homes.generation_kw[order] == pytest.approx(generation[:, 12:36])
    for name in re.split("[,;\t]", text.partition("\n")[0]):
        assert repr(name) in " ".join(draft.read_text().replace("#", "").split()) or "Value" in name


LOAD, SUN = (each[0] for each in street(np.random.default_rng(0), 1))


@pytest.mark.parametrize(
    ("columns", "load", "generation"),
    [
        ({"Energy (kWh)": LOAD, "Power (W)": LOAD * 1000}, LOAD, 0),
        ({"Reading (kWh)": 500 + LOAD.cumsum(), "Usage (kWh)": LOAD}, LOAD, 0),
        ({"L1 (kW)": LOAD, "L2 (kW)": LOAD, "L3 (kW)": LOAD}, 3 * LOAD, 0),
        ({"L1 (kW)": LOAD, "L2 (kW)": LOAD, "Total (kW)": 2 * LOAD}, 2 * LOAD, 0),
        ({"Anna (kW)": LOAD, "Ben (kW)": LOAD, "Total (kW)": 2 * LOAD}, 2 * LOAD, 0),
        ({"Anna (kW)": LOAD, "Ben (kW)": LOAD, "Street (kW)": 2 * LOAD}, 2 * LOAD, 0),
        ({"Mains (kW)": LOAD, "Fridge (kW)": LOAD / 9, "Oven (kW)": LOAD / 5}, LOAD, 0),
        ({"Import (kWh)": LOAD, "Controlled load (kWh)": LOAD[::-1]}, LOAD + LOAD[::-1], 0),
        (
            {"Day (kWh)": np.where(SUN, LOAD, np.nan), "Night (kWh)": np.where(SUN, np.nan, LOAD)},
            LOAD,
            0,
        ),
        ({"Roof (kW)": SUN}, 0, SUN),
        ({"Received from grid (kWh)": LOAD}, LOAD, 0),
        ({"Power A (kW)": 2 * LOAD, "Power B (kW)": LOAD, "Power C (kW)": LOAD}, 4 * LOAD, 0),
        ({"delivered_1": 40 + LOAD.cumsum() - LOAD, "delivered_2": 3000.5}, LOAD, 0),
        ({"Pac(W)": SUN * 1000, "Eac_total(kWh)": 900 + SUN.cumsum() - SUN}, 0, SUN),
        ({"Grid (kW)": LOAD - SUN, "Solar (kW)": SUN}, LOAD - SUN, 0),
        ({"Type": "Electric usage", "Import (kWh)": LOAD, "Export (kWh)": SUN}, LOAD, SUN),
        ({"Import (kWh)": 70 + LOAD.cumsum() - LOAD, "Export (kWh)": 1234.5}, LOAD, 0),
        (
            {
                "Purchased (kWh)": (LOAD - SUN).clip(0),
                "Feed-in (kWh)": (SUN - LOAD).clip(0),
                "Self consumption (kWh)": np.minimum(LOAD, SUN),
                "Consumption (kWh)": LOAD,
                "Production (kWh)": SUN,
            },
            LOAD,
            SUN,
        ),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_nothing_is_counted_twice_or_left_out(tmp_path, columns, load, generation):
    homes = homes_of(drafted(tmp_path, table(columns)))
    assert homes.load_kw.sum(axis=0) == pytest.approx(np.resize(load, HOURS)[12:36])
    assert homes.generation_kw.sum(axis=0) == pytest.approx(np.resize(generation, HOURS)[12:36])


def test_a_column_with_no_evidence_is_a_question(tmp_path):
    draft = drafted(tmp_path, table({"foo": LOAD, "bar": LOAD}), "a.csv")
    text = draft.read_text()
    assert "FILL IN: what is in 'foo', 'bar'?" in text
    with pytest.raises(InputError, match="has no homes"):
        prepare(draft)
    answer = re.search(r"(?s)# \[\[meters\]\].*?kWh\"", text)[0]
    draft.write_text(text + answer.replace("# ", ""))
    assert homes_of(draft).load_kw[0] == pytest.approx(LOAD[12:36])


def test_sensors_in_rows_are_told_apart_by_their_names(tmp_path):
    sensors = {"grid_energy": 900 + LOAD.cumsum() - LOAD, "solar_energy": 70 + SUN.cumsum() - SUN}
    sensors |= {"outdoor_temperature": LOAD + 4, "fridge_energy": 3 + LOAD.cumsum() / 20}
    blocks = [table({"entity_id": f"sensor.{n}", "state": v}) for n, v in sensors.items()]
    text = "\n".join([blocks[0], *(block.partition("\n")[2] for block in blocks[1:])])
    homes = homes_of(drafted(tmp_path, text))
    assert homes.load_kw == pytest.approx(LOAD[None, 12:36])
    assert homes.generation_kw == pytest.approx(SUN[None, 12:36])


def test_one_meter_and_one_inverter_are_one_home(tmp_path):
    (roof := tmp_path / "roof.csv").write_text(table({"Yield (kWh)": SUN}))
    (rates := tmp_path / "rates.csv").write_text(table({"Import p/kWh": 20, "Export p/kWh": 5}))
    homes = homes_of(drafted(tmp_path, table({"Usage (kWh)": LOAD}), "flat.csv", roof, rates))
    assert homes.ids == ["flat"]
    assert homes.load_kw - homes.generation_kw == pytest.approx((LOAD - SUN)[None, 12:36])
    assert homes.export_fee == pytest.approx(0.15)


def test_a_draft_marks_what_a_run_would_refuse(tmp_path):
    draft = drafted(tmp_path, table({"House 1 (kWh)": LOAD * 1000}))
    assert "as it stands, this is refused" in " ".join(draft.read_text().replace("#", "").split())
    with pytest.raises(InputError, match='unit = "Wh"'):
        prepare(draft)


def test_intervals_are_no_log_whatever_their_name(tmp_path):
    ends = [f"{START + timedelta(hours=hour + 1)}" for hour in range(HOURS)]
    text = table({"End": ends, "Connection": "a", "Usage (kWh)": LOAD, "Price (EUR)": 80})
    scenario = prepare(drafted(tmp_path, text.replace("time", "Start"), "ev.csv")).scenario
    assert scenario.homes.groups[0].load_kw[0] == pytest.approx(LOAD[12:36])
    assert scenario.public.price == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("names", "doubt"),
    [(("Imported", "Produced"), "would count twice"), (("Demand low", "Demand high"), "added up")],
)
def test_doubtful_pairs_are_marked(tmp_path, names, doubt):
    draft = drafted(tmp_path, table({f"{name} (kW)": LOAD for name in names}))
    text = " ".join(draft.read_text().replace("#", "").split())
    assert doubt in text.partition("CONFIRM:")[2]
