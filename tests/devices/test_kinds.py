"""What every package under `flexhive.devices` must have."""

import subprocess
import sys

from flexhive.devices import KINDS, classes_in
from flexhive.devices.audit import Audit
from flexhive.devices.base import Devices
from flexhive.scenario.populations import DEVICE_KINDS
from flexhive.simulation.prepare import prepare


def test_each_kind_has_keys_one_solver_and_one_audit_rule():
    assert {kind.table for kind in DEVICE_KINDS.values()} | {"restricted_stores"} == set(KINDS)
    assert [family.table for _, family in classes_in("solver", Devices)] == list(KINDS)
    assert [kind.table for kind, _ in classes_in("audit", Audit)] == list(KINDS)


def test_keys_and_audit_rules_load_no_solver():
    code = (
        "import sys, flexhive.scenario.load; from flexhive.devices import audit, classes_in;"
        "classes_in('audit', audit.Audit); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "cvxpy", "highspy"} & set(loaded)


def test_a_protocol_says_which_kinds_it_leaves_uncoordinated():
    battery = {"kind": "battery", "capacity_kwh": 5, "charge_kw": 2}
    assert "uncoordinated" not in str(prepare("samadi-appliances").scenario.notes)
    mixed = prepare("samadi-appliances", settings={"populations[0].devices[0]": battery})
    assert mixed.scenario.notes[-1] == "ecc leaves these uncoordinated: batteries"
