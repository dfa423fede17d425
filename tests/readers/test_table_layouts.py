"""Where the meters and their values are, and in what unit."""

import itertools
import random

import pytest

TIMES = [f"2024-01-13 0{hour}:00" for hour in range(4)]


def table(header, *columns):
    rows = zip(TIMES, *columns, strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize("order", ["by meter", "by time", "shuffled"])
def test_long(desk, order):
    meters = {"007": [0, 1, 2, 3], "7": [10, 11, 12, 13], "7.0": [5, 5, 5, 5]}
    rows = [(at, name, meters[name][hour]) for name in meters for hour, at in enumerate(TIMES)]
    if order == "by time":
        rows.sort()
    if order == "shuffled":
        random.Random(0).shuffle(rows)
    text = "\n".join(f"{name},{at},{value}" for at, name, value in rows)
    assert desk.meters(f"Meter ID,time,kWh\n{text}") == meters
    assert desk.meters(f"point,time,kWh\n{text}", id="point") == meters
    assert desk.meters(f"home,time,kWh\n{text}", only="007") == {"007": meters["007"]}
    assert desk.series(f"home,time,kWh\n{text}", where={"home": [7, "007"]}) == [10, 12, 14, 16]


def test_meters_of_one_file_keep_their_own_steps(desk):
    hourly = [f"a,{at},1" for at in TIMES]
    halves = [f"b,{at[:-2]}{minute},1" for at in TIMES for minute in ("00", "30")]
    found = desk.meters("\n".join(["home,time,kWh", *hourly, *halves]))
    assert found == {"a": [1] * 4, "b": [2] * 4}
    assert not desk.notes


@pytest.mark.parametrize(
    "labels",
    [
        [f"{hour}:00" for hour in range(24)],
        [f"{(hour + 1) % 24}:00" for hour in range(24)],
        [f"{hour + 1:02}:00" for hour in range(24)],
        [f"{hour:02}:00-{(hour + 1) % 24:02}:00" for hour in range(24)],
        [f"H{hour + 1}" for hour in range(24)],
    ],
)
def test_a_row_for_each_day(desk, labels):
    rows = [
        f"007,2076,{day}/01/2024," + ",".join(str(24 * (day - 13) + hour) for hour in range(24))
        for day in (14, 13)
    ]
    desk.horizon("2024-01-13T00:00", slots=48)
    text = "\n".join([f"Customer,Postcode,date,{','.join(labels)}", *rows])
    assert desk.meters(text, unit="kWh") == {"007": list(range(48))}


def test_channels_in_rows(desk):
    channels = [("a", "GC", 1), ("a", "CL", 2), ("a", "GG", 4), ("b", "gc", 8), ("b", "GG", 0)]
    rows = [
        f"{home},{kind},{at},{kw}" for (home, kind, kw), at in itertools.product(channels, TIMES)
    ]
    text = "\n".join(["home,channel,time,kW", *rows])
    assert desk.meters(text, where={"Channel": ["GC", "CL"]}) == {"a": [3] * 4, "b": [8] * 4}
    assert desk.meters(text, where={"channel": "GG"}) == {"a": [4] * 4, "b": [0] * 4}
    assert 'as in where = { "channel" = "GC" }' in desk.fault(desk.meters, text)
    assert "never holds 'GX'" in desk.fault(desk.meters, text, where={"channel": "GX"})


def test_rows_that_take_turns_are_one_channel(desk):
    text = table("time,tariff,kW", ["low", "low", "high", "low"], [1, 2, 3, 4])
    assert desk.series(text, where={"tariff": ["low", "high"]}) == [1, 2, 3, 4]
    assert not desk.notes


def test_import_and_export_in_columns(desk):
    one = table("time,Import (kWh),Export (kWh)", [1] * 4, [2] * 4)
    assert "are import and export, not meters" in desk.fault(desk.meters, one)
    assert desk.meters(one, value="export") == {"table": [2] * 4}
    columns = [[value] * 4 for value in range(4)]
    for header in (
        "time,a import,a export,b import,b export",
        ",a,,b,\ntime" + ",import,export" * 2,
    ):
        found = desk.meters(table(header, *columns), value="* export", unit="kW")
        assert found == {"a": [1] * 4, "b": [3] * 4}


def test_columns_that_are_no_meters_are_told(desk):
    text = table("time,index,home 1 [W],Total,Remarks", range(4), [500] * 4, [9] * 4, ["ok"] * 4)
    assert desk.meters(text) == {"home 1": [0.5] * 4}
    assert all(f"'{name}'" in desk.told for name in ("index", "Total", "Remarks"))


def test_a_column_of_names_is_told_from_readings_by_the_times(desk):
    assert list(desk.meters(table("time,home,shed,Cost", *[[0, 1, 0, 1]] * 3), unit="kW")) == [
        "home",
        "shed",
    ]
    rows = [f"{name},{at},0.5" for name in (101, 102) for at in TIMES]
    assert list(desk.meters("\n".join(["point,time,kW", *rows]))) == ["101", "102"]
    assert "'point' was taken to name the meters" in desk.told


def test_a_table_without_a_header(desk):
    assert desk.series(table("", [1, 2, 3, 4]), unit="kW") == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("header", "quantity", "expected"),
    [
        ("load_kw", "power", 3),
        ("Power (W)", "power", 0.003),
        ("energyWh", "power", 0.006),
        ("KWH/hh (per half hour)", "power", 6),
        ("Preis [€/MWh] Original", "price", 0.003),
        ("price_eur_per_kwh", "price", 3),
        ("ct/kWh", "price", 0.03),
        ("Price (p/kWh)", "price", 0.03),
        ("Day-ahead Price [EUR/MWh]", "price", 0.003),
    ],
)
def test_a_unit_in_the_header(desk, header, quantity, expected):
    desk.horizon("2024-01-13T00:00", slots=1)
    text = f"time,{header}\n2024-01-13 00:00,3\n2024-01-13 00:30,3"
    assert desk.series(text, quantity) == [expected]


def test_units_that_are_missing_wrong_or_contradicted(desk):
    text = table("time,Flat W", [1] * 4)
    assert desk.fault(desk.series, text).startswith("unit: column 'Flat W' states no unit")
    assert "is no unit of price" in desk.fault(desk.series, text, "price", unit="kWh")
    assert desk.series(text, "price", unit="cents per kWh", scale=2) == [0.02] * 4
    assert desk.series(text, "coefficient") == [1] * 4
    assert desk.series(table("time,load [W]", [1] * 4), unit="kW") == [1] * 4
    assert "says W, but was read as kW" in desk.told


def test_a_unit_in_a_column_or_a_title(desk):
    assert desk.series(table("time,value,unit", [500] * 4, ["Wh"] * 4)) == [0.5] * 4
    assert desk.series(table("Unit: Wh\ntime,value", [500] * 4)) == [0.5] * 4
    assert "which its title mentions" in desk.told


def test_several_columns_of_numbers_need_the_value(desk):
    text = table("time,DEMAND,RRP", [1] * 4, [2] * 4)
    assert desk.fault(desk.series, text).startswith("value: has numbers in 'DEMAND', 'RRP'")
    assert "did you mean 'RRP'?" in desk.fault(desk.series, text, value="RPP")
    assert desk.series(text, value=["demand", "rrp"], unit="kW") == [3] * 4


def test_a_running_total_is_doubted(desk):
    rows = [f"2024-01-13 {hour:02}:00,{9000 + hour}" for hour in range(24)]
    desk.series("\n".join(["time,kWh", *rows]))
    assert "running total" in desk.told
