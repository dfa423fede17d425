import numpy as np
import pytest

import flexhive
from flexhive.devices.audit import AuditError, audit
from flexhive.devices.flexible_load.solver import FlexibleLoads
from flexhive.scenario.schedule import Cells
from support.reference import at
from support.scenarios import battery, document, ev, flexible, home, households, run, schedule_of

JOB = flexible(3, 2, at(0.5), at(3))
STORE = battery(efficiency=0.5, min_kwh=2, capacity_kwh=7)
CAR = ev((at(0), at(1.5), 20, 0), (at(1.5), at(4), 20, 0), discharge_kw=7)


@pytest.mark.parametrize(
    ("device", "plan_kw", "breach"),
    [
        (JOB, [[1.5, 1.5, 0, 0]], "12:00.*power in kW is 1.5, outside 0 to 1"),
        (JOB, [[1, 1, 0, 1]], "15:00.*power"),
        (JOB, [[1, 2.0, -0.001, 0]], "14:00.*power"),
        (JOB, [[1, 1, 0.999, 0]], "energy drawn in kWh is 2.999"),
        (JOB, [[1, np.nan, 1, 0]], "13:00.*nan"),
        (STORE, [[4, 1, 0, 0]], "13:00.*charge in kWh is 7.5, outside 2 to 7"),
        (STORE, [[-2, 4, 4, 0]], "12:00.*charge in kWh is 1,"),
        (STORE, [[-1, 1, 0, 0]], "final charge in kWh is 3.5"),
        (CAR, [[0, -1, 0, 0], [0, 1, 0, 0]], "13:00.*charges and discharges"),
    ],
)
def test_a_breach_names_the_home_the_device_and_the_time(device, plan_kw, breach):
    homes, grid = households(document([home(id="other"), home(device, id="ours")], hours=4))
    plans = schedule_of(homes)
    audit(homes.homes, plans, grid)
    plans["jobs" if device is JOB else "stores"] = Cells.of(np.array(plan_kw, float))
    with pytest.raises(AuditError, match=f"home 'ours', device 0, at .*{breach}"):
        audit(homes.homes, plans, grid)


def test_a_faulty_solver_fails_the_run_and_writes_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(FlexibleLoads, "step", lambda self, *signal: self.plan_kw.fill(0))
    with pytest.raises(flexhive.FlexhiveError, match="audit failed: home 'h'"):
        run(tmp_path, document([home(JOB)], {"quadratic": 1}), out=tmp_path / "out")
    assert {path.name for path in tmp_path.glob("out/*")} <= {"checkpoint.msgpack"}
