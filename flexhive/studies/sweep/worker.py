"""One whole run in one process. Its order holds the built scenario, so it reads no input file."""

import json
import time
import tomllib
from dataclasses import dataclass, replace

import tomli_w

from flexhive.protocols import Recipe
from flexhive.runtime.placement import Placement
from flexhive.runtime.wire.codec import decode, encode
from flexhive.scenario.load import Scenario
from flexhive.simulation.job import Job
from flexhive.simulation.prepare import Prepared
from flexhive.studies.figures import FAILED, empty_row, row_of

_HERE = Placement("local", None, hosts=1, timeout_s=1e6)


@dataclass(frozen=True)
class Order:
    scenario: Scenario
    protocol: Recipe
    document: str  # as TOML, since the codec carries no dates


def order_for(prepared: Prepared) -> bytes:
    bare = replace(prepared.scenario, document={}, notes=[], file_accounts=[])
    return encode(
        Order(bare, replace(prepared.recipe, table={}), tomli_w.dumps(prepared.scenario.document))
    )


def carry_out(data: bytes) -> bytes:
    """The run's row, as JSON."""
    try:
        order = decode(data, Order)
        scenario = replace(order.scenario, document=tomllib.loads(order.document))
        prepared = Prepared(
            scenario, replace(order.protocol, table=scenario.document["protocol"]).make()
        )
        row = row_of(Job(prepared, _HERE, False, False, time.perf_counter()).in_passing())
    except Exception as error:
        row = empty_row(FAILED, error)
    return json.dumps(row).encode()
