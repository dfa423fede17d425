"""The command that measures how runs scale."""

from pathlib import Path
from typing import Annotated

from typer import Option

from flexhive.cli import options
from flexhive.cli.terminal import print_table
from flexhive.errors import FlexhiveError, InputError


def scale(
    scenario: options.Scenario = "city",
    homes: Annotated[
        str, Option(metavar="N,...", help="Sizes. The largest of three or more checks the model.")
    ] = "10000,30000,100000",
    hosts: Annotated[
        str | None,
        Option(metavar="K,...", help="Numbers of hosts. Default: 1,2,4,8, up to the cores."),
    ] = None,
    backend: Annotated[
        str | None,
        Option(metavar="NAME,...", help="Of ray, zmq, local. Default: ray,zmq; ray on a cluster."),
    ] = None,
    address: options.Address = None,
    protocol: options.Protocol = None,
    tolerance: options.Tolerance = None,
    settings: options.Settings = None,
    cluster_cores: Annotated[
        int, Option(metavar="N", help="The size of the cluster that the projection assumes.")
    ] = 1000,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure how runs scale, and project to 100 million homes.

    Exit status: 0 done, 2 bad input, 3 a case stopped short of the tolerance, 1 a case failed.
    """
    from flexhive.simulation.progress import open_log
    from flexhive.studies.scale import wording
    from flexhive.studies.scale.plan import plan
    from flexhive.studies.scale.projection import PROJECTED_HOMES
    from flexhive.studies.scale.study import conduct

    if not 1 <= cluster_cores <= PROJECTED_HOMES:
        bounds = f"between 1 and {PROJECTED_HOMES:,}"
        raise InputError(f"--cluster-cores: must lie {bounds}, not {cluster_cores}")
    counts = options.parse_counts("--homes", homes), options.parse_counts("--hosts", hosts)
    lists = *counts, options.parse_items(backend)
    planned = plan(scenario, *lists, address, protocol, tolerance, options.parse_settings(settings))
    folder = out or options.new_folder(f"{Path(scenario).stem}-scale.toml")
    with open_log(aloud=True) as narrator:
        findings = conduct(planned, cluster_cores, folder, overwrite, narrator)
    if findings.measured:
        table = wording.cases_table(findings, brief=True)
        print_table(table.header, table.rows, "right")
        print(f"{table.caption}\n\n{wording.projected(findings)}")
        if findings.projections:
            print(wording.checked(findings))
        print(f"report: {folder / 'report.html'}")
    if findings.failures:
        raise FlexhiveError(f"{len(findings.failures)} of {len(planned.cases)} cases failed")
    if findings.stopped_short:
        print(*wording.shortcomings(findings))
        raise SystemExit(3)
