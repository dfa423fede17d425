"""The head of a scale study's page, its plots, and the sections about what was measured."""

from collections.abc import Mapping

from flexhive.results.headline import Figure, counted, size
from flexhive.results.report.parts import Alert, Overview, Plot, Section
from flexhive.studies.figures import FOOTER
from flexhive.studies.scale import charts, outlook, wording
from flexhive.studies.scale.findings import Findings, Series, speed_ups

PLOT_NAMES = ("homes", "memory", "time", "strong", "weak", "check", "projection")


def overview(findings: Findings) -> Overview:
    plan, measured = findings.plan, findings.measured
    largest = max(measured, key=lambda each: (each.case.homes, -each.costs.coordinate_s))
    case, costs = largest.case, largest.costs
    figures = {
        "start-up": wording.duration(costs.startup_s),
        "coordination": wording.duration(costs.coordinate_s),
        "rounds": f"{costs.rounds:,}",
        "peak memory": size(costs.memory_bytes),
        "bytes": size(costs.bytes),
    }
    cores = counted(max(each.cores for each in plan.cases), "core")
    where = "a Ray cluster" if "address" in plan.options else "one machine"
    slots = counted(plan.prepared.scenario.public.grid.slots, "slot")
    faults = " ".join(wording.shortcomings(findings))
    return Overview(
        command="scale",
        name=plan.prepared.scenario.name,
        setting=(
            f"{counted(len(measured), 'case')} · {plan.prepared.protocol.name} · {slots} · "
            f"{cores} of {where}"
        ),
        verdict=f"Measured: {case} coordinated in {figures['coordination']}.",
        figures=[Figure(label, "", value) for label, value in figures.items()],
        aside="The fastest case of the largest size. Each case ran once, so times carry noise.",
        alert=Alert("This study is incomplete.", faults) if faults else None,
        footer=FOOTER,
    )


def plots(findings: Findings) -> dict[str, Plot]:
    """Those of `PLOT_NAMES` that have something to show."""
    by_homes, largest = findings.over_homes(), findings.strong()
    hosts = ", ".join(f"{b} on {counted(own[0].case.hosts, 'host')}" for b, own in by_homes.items())
    bars = [each for own in largest.values() for each in own]
    homes = counted(bars[0].case.homes, "home")
    found = {
        "homes": Plot(
            "Coordination time",
            f"From the first round to the last: {hosts}.",
            charts.over_homes(by_homes, lambda costs: costs.coordinate_s, "coordination, s"),
        ),
        "memory": Plot(
            "Peak memory",
            "The peaks of the caller, the coordinator and the hosts, added up.",
            charts.over_homes(by_homes, lambda costs: costs.memory_bytes / 1e9, "memory, GB"),
        ),
        "time": Plot(
            "Where the time goes",
            f"{homes}, by hosts and backend. Solving and encoding are the busiest host's, and "
            "waiting is the rest of the coordination.",
            charts.time_split(bars),
        ),
    }
    held = counted(findings.plan.weak_homes_per_host, "home")
    for name, series, caption in (
        ("strong", largest, f"{homes} in all. The speed of a round, against the fewest hosts."),
        ("weak", findings.weak(), f"{held} on each host. Ideally a round keeps its speed."),
    ):
        if series := _lines(series):
            if any(each.case.crowded for own in series.values() for each in own):
                caption += " Hollow marks have more hosts than cores."
            chart = charts.over_hosts(series, strong=name == "strong")
            found[name] = Plot(f"{name.capitalize()} scaling", caption, chart)
    return found | outlook.plots(findings)


def sections(findings: Findings, drawn: Mapping[str, Plot]) -> list[Section]:
    over_hosts = [drawn[name] for name in ("strong", "weak", "time") if name in drawn]
    meanings = (
        "Finishing is the audit and the writing after the last round. Bytes count as if each home "
        "had its own link; crossed is what really passed between processes."
    )
    return [
        Section("More homes", _growth(findings), [drawn["homes"], drawn["memory"]]),
        Section("More hosts", _gain(findings), over_hosts),
        *outlook.sections(findings, drawn),
        Section("All measurements", meanings, tables=[wording.cases_table(findings)]),
    ]


def _lines(series: Series) -> Series:
    return {backend: own for backend, own in series.items() if len(own) > 1}


def _growth(findings: Findings) -> str:
    sentences = [
        f"On {backend}, {last.case.homes / first.case.homes:,.1f} times the homes took "
        f"{last.costs.coordinate_s / first.costs.coordinate_s:,.1f} times as long and "
        f"{last.costs.memory_bytes / first.costs.memory_bytes:,.1f} times the memory."
        for backend, (first, *_, last) in _lines(findings.over_homes()).items()
    ]
    return " ".join(sentences) or "Only one size was measured."


def _gain(findings: Findings) -> str:
    sentences = [
        f"On {backend}, {own[-1].case.hosts:,} hosts"
        f"{' sharing ' + counted(own[-1].case.cores, 'core') if own[-1].case.crowded else ''} "
        f"ran at {speed_ups(own)[-1]:.2f} times the speed of {own[0].case.hosts:,}."
        for backend, own in _lines(findings.strong()).items()
    ]
    return " ".join(sentences) or "Only one number of hosts was measured at this size."
