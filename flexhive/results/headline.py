"""A run's main figures in words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Figure(NamedTuple):
    label: str
    baseline: str
    value: str
    change: str = ""


def money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.3g}"


def size(count_bytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count_bytes < 999.5 or unit == "TB":
            break
        count_bytes /= 1000
    return f"{count_bytes:.3g} {unit}" if count_bytes < 999.5 else f"{count_bytes:,.0f} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def verdict(summary: Mapping[str, Any]) -> str:
    rounds = counted(summary["rounds"], "round")
    endings = {
        "converged": f"converged in {rounds}",
        "finished": f"finished in {rounds}",
        "round_limit": f"stopped short of the tolerance after {rounds}",
    }
    return f"{summary['protocol']} {endings[summary['status']]}"


def figures(summary: Mapping[str, Any]) -> list[Figure]:
    def compared(label: str, key: str) -> Figure:
        before, after = summary[f"baseline_{key}"], summary[key]
        change = f"{(after - before) / abs(before):+.1%}" if before else ""
        return Figure(label, money(before), money(after), change)

    gap = summary["gap"]
    rows = [
        compared("cost", "cost"),
        compared("peak, kW", "peak_kw"),
        Figure("proved gap", "", "no proof" if gap is None else f"{gap:.2e}" if gap else "0"),
        Figure("rounds", "0", f"{summary['rounds']:,}"),
        Figure("messages", "0", f"{summary['messages']:,}"),
        Figure("bytes", "0", size(summary["bytes"])),
    ]
    if summary.get("welfare") is not None:
        rows.insert(0, compared("welfare", "welfare"))
    if summary.get("deviation_gain") is not None:
        rows.append(Figure("most gained alone", "", money(summary["deviation_gain"])))
    if summary["shortfall_kwh"] > 1e-6:
        rows.append(Figure("shortfall, kWh", *[money(summary["shortfall_kwh"])] * 2))
    if summary["curtailed_kwh"] > 1e-6:
        rows.append(Figure("curtailed, kWh", "", money(summary["curtailed_kwh"])))
    if summary["overload_kwh"] > 0:
        rows.append(Figure("overload, kWh", "", money(summary["overload_kwh"])))
    return rows
