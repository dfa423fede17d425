"""The experiments of Kim et al. and of Samadi, on fewer draws and points than `reproduce` takes."""

import numpy as np
import pytest

from flexhive.errors import FlexhiveError
from flexhive.studies.reproduce import kim, kim_uncertainty, samadi, samadi_reports, select
from flexhive.studies.reproduce.experiment import rising
from flexhive.studies.reproduce.kim_setting import eight, trend


def failing(findings):
    assert findings.assumed
    assert findings.plots[-1].svg()
    return [claim.text for claim in findings.claims if not claim.holds]


def test_each_work_has_its_five_experiments():
    """Of Samadi's thesis, these are the second chapter's."""
    assert len(select("kim")) == 5
    assert {each.name for each in select("samadi") if "section 2." in each.source} == {
        f"samadi-{name}"
        for name in ("peak-pricing", "provider", "messages", "value", "truthfulness")
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "experiment",
    [
        kim.ev_types,
        lambda: kim.collaboration(draws=1),
        lambda: samadi.messages(draws=1),
        lambda: samadi_reports.value(values=(5, 150, 300, 400)),
        lambda: samadi_reports.truthfulness(values=(8, 12, 16), least_kwh=(10, 25)),
    ],
    ids=["ev-types", "collaboration", "messages", "value", "truthfulness"],
)
def test_the_published_relations_hold(experiment):
    assert failing(experiment()) == []


@pytest.mark.slow
def test_a_peak_of_welfare_at_the_end_of_the_range_fails_its_claim():
    findings = kim.penalty(draws=1, penalties=(1, 1.4))
    assert failing(findings) == ["Welfare rises with α, and then falls"]


@pytest.mark.slow
def test_robust_plans_do_better_under_large_errors():
    assert failing(kim_uncertainty.uncertainty(draws=1, levels=(0, 3))) == []


def test_vcg_lowers_the_peak_only_if_homes_crowd_into_the_cheapest_hours():
    assert [claim.holds for claim in samadi.peak_pricing().claims] == [True, False, True]


@pytest.mark.slow
def test_the_provider_does_not_always_earn_more_under_vcg():
    assert [claim.holds for claim in samadi.provider(slopes=(0.5,)).claims] == [False, True, True]


def test_welfare_from_the_schedules_is_the_protocols_own():
    day = eight(0, "III", "robust-welfare", uncertainty=2, tolerance=0.1)
    summary, worst = day.result.summary, kim_uncertainty.worst_welfare(day, 2)
    assert kim_uncertainty.outcomes(day, 0, seed=0) == pytest.approx(summary["welfare"])
    assert worst == pytest.approx(summary["worst_case_welfare"])
    assert worst < kim_uncertainty.outcomes(day, 2, seed=0).min()


def test_a_run_that_stops_short_supports_no_claim():
    with pytest.raises(FlexhiveError, match="stopped short"):
        eight(0, "III", "tiered-game", max_rounds=3)


def test_a_trend_fails_with_any_series_and_shows_that_one_whole():
    series = {"steady": np.array([1, 2, 3]), "dipping": np.array([1, 0, 3])}
    claim = trend("Rises", "rises", series, [*map(rising, series.values())])
    assert not claim.holds
    assert claim.ours == "steady: 1.00 to 3.00; dipping: 1.00 / 0.00 / 3.00 (fails)"
