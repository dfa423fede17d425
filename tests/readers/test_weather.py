"""Weather and hot water: as they are read, and as `flexhive init` drafts them."""

import re
import tomllib
from datetime import datetime, timedelta

import pytest

from flexhive.cli.drafting import init
from flexhive.readers.roles import meaning_of
from flexhive.readers.schema import SeriesFile
from flexhive.scenario.reading import SeriesReader
from flexhive.simulation.prepare import prepare

OPEN_METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "52.5,13.4,38.0,3600,Europe/Berlin,GMT+1\n\n"
    "time,dew_point_2m (°F),apparent_temperature (°F),soil_temperature_0cm (°F),"
    "temperature_2m (°F),direct_radiation (W/m²),shortwave_radiation (W/m²),rain (mm)"
)


def table(header, cells, stamp="%Y-%m-%d %H:%M,", first=datetime(2024, 1, 13), hours=48):
    """`cells` is a list of rows, or gives one for each hour of the day."""
    rows = cells if isinstance(cells, list) else [cells(hour % 24) for hour in range(hours)]
    lines = (f"{first + timedelta(hours=n):{stamp}}{row}" for n, row in enumerate(rows))
    return "\n".join([header, *lines])


def sun(hour):
    return 10 * hour * (8 < hour < 17)


def epw():
    details = ["LOCATION,Denver,CO,USA,TMY3,725650,39.8,-104.7,-7.0,1650", *["COMMENTS,x"] * 6]
    rows = [
        f"1995,1,{day},{hour + 1},60,?,{hour},-9,0,0,0,0,0,{sun(hour)},0"
        for day in range(10, 17)
        for hour in range(24)
    ]
    return "\n".join([*details, "DATA PERIODS,1,1,Data,Sunday, 1/10,1/16", *rows])


def draft(folder, zone="UTC", **files):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    init([folder / name for name in files], out := folder / "draft.toml", zone, overwrite=True)
    return out.read_text(encoding="utf-8"), out


def weather_of(out):
    """The first two hours of temperature and sun."""
    reader = SeriesReader(out.parent, prepare(out).scenario.public.grid, [])
    return [
        reader.series(key, SeriesFile(**keys), key.partition("_")[0])[:2].round(6).tolist()
        for key, keys in tomllib.loads(out.read_text(encoding="utf-8"))["weather"].items()
    ]


@pytest.mark.parametrize(
    ("role", "unit", "names"),
    [
        ("temperature", None, "HourlyDryBulbTemperature|temp|T2M|Lufttemperatur|temp_air"),
        ("temperature", "F", "temperature_2m (°F)|temp_f|outdoor_F|Air temp degF|tmpf|TempF"),
        ("temperature", "K", "t2m (K)|T [K]|Temperature in kelvin"),
        ("irradiance", "W/m2", "ghi_w_m2|GHI (W/m^2)|Globalstrahlung [W m-2]|sun (W/m²)"),
        ("irradiance", "kW/m2", "GHI (kW/m²)"),
        ("weather", None, "HourlyDewPointTemperature|HourlyWetBulbTemperature|DNI|Clearsky GHI"),
        ("weather", "C", "apparent_temperature (°C)|Soil (°C)|temperature_80m (°C)"),
        ("weather", "W/m2", "diffuse_radiation (W/m²)|global_tilted_irradiance (W/m²)"),
        ("other", "C", "Indoor temperature (°C)|Cell Temperature (C)|temperature_2m_max (°C)"),
        ("volume", "litres", "litres|Hot water (L)|draw_l"),
        ("volume", "litres per hour", "flow (l/h)|litres per hour"),
        ("volume", "gallons per minute", "Hot water (gal/min)"),
        ("other", None, "Hot water (litres/day)|gallons_h|Regen (l/m²)"),
    ],
)
def test_names(role, unit, names):
    for name in names.split("|"):
        meaning = meaning_of(name)
        assert (name, meaning.role, meaning.unit and meaning.unit.name) == (name, role, unit)


@pytest.mark.parametrize(
    ("header", "cells", "quantity", "keys", "expected"),
    [
        ("temperature_c", [-4, 6], "temperature", {}, [-4, 6]),
        ("temperature (°F)", [14, 50], "temperature", {}, [-10, 10]),
        ("temperature", [263.15, 283.15], "temperature", {"unit": "K"}, [-10, 10]),
        ("Dew point (°C),temp", ["-9,1", "-9,3"], "temperature", {}, [1, 3]),
        ("GHI (J/cm²)", [36, 72], "irradiance", {}, [100, 200]),
        ("litres", [10, 30], "volume", {}, [10, 30]),
        ("l/min", [1, 2], "volume", {}, [60, 120]),
    ],
)
def test_finer_and_coarser_steps(desk, header, cells, quantity, keys, expected):
    text = table(f"time,{header}", cells)
    desk.horizon("2024-01-13T00:00", 4, 30)
    assert desk.series(text, quantity, **keys) == sorted(expected * 2)
    desk.horizon("2024-01-13T00:00", 1, 120)
    assert desk.series(text, quantity, **keys) == [sum(expected) / 2]


@pytest.mark.parametrize(
    ("header", "cells", "fault"),
    [
        ("temp", [270, 271, 272, 273], 'unit: .*set "K"'),
        ("temp", [20, 21, 22, 23, 54, 55], 'unit: .*set "F"'),  # beyond the horizon
        ("temp (°C)", [1, 2, 120, 3], "file: .* is 120 C at 2024-01-13"),
        ("humidity (%)", [1, 2, 3, 4], "value: .* is in %"),
        ("temp", [1, 2, 3], "file: covers"),
        ("temp", [1, -999, -999, -999, 5], "gaps: "),
    ],
)
def test_temperatures_that_are_refused(desk, header, cells, fault):
    assert re.match(fault, desk.fault(desk.series, table(f"time,{header}", cells), "temperature"))


def test_temperatures_that_are_noted(desk):
    def read(header, cells, **keys):
        return desk.series(table(f"time,{header}", cells), "temperature", **keys)

    assert read("temp", [1, -999, 3, 4]) == [1, 2, 3, 4]
    assert "-999 was taken" in desk.told
    assert "states no `unit`" in desk.told
    assert read("temp (°F)", [41, "", 41, 41], gaps="zero") == [5, 0, 5, 5]
    for header, doubt in (("temp", "Fahrenheit"), ("dew point (°C)", "another measure")):
        read(header, [33, 36, 40, 38])
        assert doubt in desk.reader.doubts[0]
    assert read("tank_max", [70] * 4) == [70] * 4
    assert not desk.reader.doubts


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (table("time,temp,sun,wind_speed", lambda h: f"{273.15 + h},{sun(h)},3"), (12, 120)),
        # Its times are UTC+1, and its sun is that of the hour before.
        (table(OPEN_METEO, lambda h: f"1,2,3,{32 + 1.8 * h},5,{sun(h)},0"), (13, 140)),
        (
            table(
                "time(UTC),T2m,RH,G(h),Gb(n),Gd(h),IR(h),WS10m,WD10m,SP",
                lambda h: f"{h},80,{sun(h)},1,2,3,4,5,99000",
                "%Y%m%d:%H%M,",
            ),
            (12, 120),
        ),
        (
            table(
                "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor",
                lambda h: f";    3;  {h}.0;  80.0;eor",
                "        433;%Y%m%d%H",
            ),
            (12,),
        ),
        (
            table(
                "STATION,DATE,HourlyDewPointTemperature,HourlyDryBulbTemperature",
                lambda h: f"20,{32 + 1.8 * h}",
                "72565003017,%Y-%m-%dT%H:%M:00,",
            ),
            (12,),
        ),
    ],
    ids=["kelvin", "Open-Meteo", "PVGIS", "DWD", "NOAA"],
)
def test_weather_alone_is_drafted(tmp_path, text, expected):
    drafted, out = draft(tmp_path, weather=text)
    assert weather_of(out) == [[v, v + step] for v, step in zip(expected, (1, 10), strict=False)]
    assert "[[meters]]" not in drafted


def test_meters_decide_the_horizon_and_the_devices_read_once_uncommented(tmp_path, desk):
    meters = table("time,007 (kWh),008 (kWh)", lambda h: f"0.{h + 1},0.5")
    draws = table("time,hot water (l)", lambda h: h % 3, first=datetime(2019, 1, 13))
    text, out = draft(tmp_path, "America/Denver", meters=meters, year=epw(), draws=draws)
    assert tomllib.loads(text)["time"]["start"] == datetime(2024, 1, 13, 12)
    assert weather_of(out) == [[12, 13], [120, 130]]
    uncommented = re.sub(r"(?m)^# (devices|  \{|\])", r"\1", text)
    _, pump, tank = tomllib.loads(uncommented)["meters"][0]["devices"]
    assert (pump["kind"], tank["kind"]) == ("heat-pump", "water-heater")
    keys = tank["draw_litres"]
    assert desk.series(tmp_path / keys.pop("file"), "volume", **keys) == [0, 1, 2, 0]


def test_weather_of_another_season_is_left_out(tmp_path):
    meters = table("time,load (kW)", lambda h: 1 + h % 2, first=datetime(2024, 7, 1))
    text, _ = draft(tmp_path, meters=meters, year=epw())
    assert "weather" not in tomllib.loads(text)
    assert "heat-pump" not in text


def test_real_weather_and_draws(tmp_path, public_data, desk):
    files = [public_data / "heat" / f"{name}-january.csv" for name in ("denver", "hot-water")]
    init(files, out := tmp_path / "draft.toml", "America/Denver")
    weather, draws = ([r.split(",") for r in f.read_text().split("\n")[1:]] for f in files)
    assert weather_of(out) == [[float(weather[12][c])] * 2 for c in (1, 2)]  # in quarter hours
    assert "water-heater" in out.read_text(encoding="utf-8")
    desk.horizon("2026-01-01T00:00", 24)
    litres = sum(float(row[1]) for row in draws[:96])
    assert sum(desk.series(files[1], "volume")) == pytest.approx(litres)
