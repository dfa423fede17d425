"""Section IV-E of Tan, Yang and Nehorai (2014): how ADMM and ODC depend on their parameter."""

from flexhive.arrays import Floats
from flexhive.results.report.parts import Plot, Table, column
from flexhive.results.result import Result
from flexhive.studies.reproduce import charts
from flexhive.studies.reproduce.experiment import Claim, Experiment, Findings, listed, simulate
from flexhive.studies.reproduce.tan_setting import ASSUMED, SCENARIO, SOURCE, admm

SMALL, MIDDLE, LARGE = PARAMETERS = (0.0006, 0.006, 0.06)
_GAMMA = 1e-4
_NEAR = 0.01  # of the least bill
_SHOWN = 20


def _excess(run: Result, least: float) -> Floats:
    """The planned bill above the least, as a share of it, from the first iteration on."""
    return column(run.rounds, "cost")[1:] / least - 1  # round 1 only sums the starting plans


def _after(excess: Floats, iterations: int) -> float:
    return float(excess[:iterations][-1])


def _needed(excess: Floats) -> int | None:
    """The iterations after which the bill stays near the least."""
    far = (excess > _NEAR).nonzero()[0]
    return None if excess[-1] > _NEAR else int(far.max(initial=-1)) + 2


def _convergence() -> Findings:
    least = float(column(admm().rounds, "cost")[-1])
    runs = {
        "ADMM": {rho: simulate(SCENARIO, changes={"protocol.rho": rho}) for rho in PARAMETERS},
        "ODC": {
            beta: simulate(SCENARIO, "odc", {"protocol.beta": beta, "protocol.gamma": _GAMMA})
            for beta in PARAMETERS
        },
    }
    excess = {name: {p: _excess(run, least) for p, run in runs[name].items()} for name in runs}
    needed = {name: {p: _needed(each) for p, each in excess[name].items()} for name in runs}
    shown = {name: {p: str(n or "never") for p, n in needed[name].items()} for name in runs}
    early = [_after(excess[name][MIDDLE], 3) for name in runs]
    tenth = _after(excess["ADMM"][SMALL], 10)
    quick, slow = (needed[name][LARGE] for name in runs)
    swung = runs["ODC"][SMALL].summary
    claims = [
        Claim(
            f"ADMM converges at each ρ (iterations to within {_NEAR:.0%})",
            "converges",
            " / ".join(shown["ADMM"].values()),
            all(needed["ADMM"].values()),
        ),
        Claim(
            f"At {MIDDLE}, ADMM and ODC are within {_NEAR:.0%} after three iterations",
            "both near the optimum",
            f"{listed(early, '.1%')} above",
            max(early) <= _NEAR,
        ),
        Claim(
            f"At {LARGE}, ODC needs at least twice ADMM's iterations",
            "much slower",
            f"{shown['ODC'][LARGE]} against {shown['ADMM'][LARGE]}",
            quick is not None and (slow is None or slow >= 2 * quick),
        ),
        Claim(
            f"At {SMALL}, ODC diverges",
            "diverges",
            f"{'diverged' if swung.get('diverged') else 'ended'} in round {swung['rounds']}",
            bool(swung.get("diverged")),
        ),
        Claim(
            f"At {SMALL}, ADMM is as near as published after ten iterations",
            "3.1% above ($537 against $521)",
            f"{tenth:.1%} above",
            tenth <= 537 / 521 - 1,
        ),
    ]
    plots = [
        Plot(
            f"Bill by iteration, at ρ = β = {p}",
            "As planned, before the losses.",
            charts.lines(
                range(1, _SHOWN + 1),
                {name: least * (1 + excess[name][p][:_SHOWN]) for name in ("ODC", "ADMM")},
                "iteration",
                "$",
            ),
        )
        for p in PARAMETERS
    ]
    table = Table(
        f"Iterations to stay within {_NEAR:.0%} of the least bill",
        "ODC's price is γ times the load, so it comes to rest a little above the least bill.",
        ("ρ or β", *runs),
        [(str(p), *(shown[name][p] for name in runs)) for p in PARAMETERS],
    )
    start = (
        "Both methods start from the baseline, with all schedulable load running from noon.",
        "ADMM's multiplier starts at the marginal cost of that load spread evenly over the day. "
        "The paper gives no start.",
    )
    return Findings(claims, plots, (*ASSUMED, *start), [table])


EXPERIMENTS = (
    Experiment("tan-convergence", "ADMM against ODC, by step size", f"{SOURCE} IV-E", _convergence),
)
