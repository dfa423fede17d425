"""The commands that only look."""

from pathlib import Path
from typing import Annotated

import typer

from flexhive.cli import options
from flexhive.cli.terminal import print_table
from flexhive.errors import InputError


def check(
    scenario: options.Scenario,
    protocol: options.Protocol = None,
    homes: options.Homes = None,
    settings: options.Settings = None,
) -> None:
    """Check a scenario and its files, and say what was understood."""
    from flexhive.simulation.describe import describe
    from flexhive.simulation.prepare import prepare

    prepared = prepare(scenario, protocol, homes, settings=options.parse_settings(settings))
    print(f"{prepared.scenario.name}: valid")
    print_table(("", ""), describe(prepared), "left")
    for account in prepared.scenario.file_accounts:
        print(f"\n{account}")
    for note in prepared.scenario.notes:
        print(f"note: {note}")


def list_() -> None:
    """List the protocols, the bundled scenarios and the published experiments."""
    from flexhive.protocols import available
    from flexhive.scenario.document import bundled_scenarios
    from flexhive.studies.reproduce import select

    print("protocols")
    print_table(("", ""), [(name, kind.summary) for name, kind in available().items()], "left")
    print("scenarios")
    first_lines = [
        (name, path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
        for name, path in bundled_scenarios().items()
    ]
    print_table(("", ""), first_lines, "left")
    print("experiments")
    print_table(("", ""), [(each.name, each.title) for each in select(None)], "left")


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]) -> None:
    """Write a run folder's report.html again."""
    from polars.exceptions import ColumnNotFoundError

    from flexhive.results.report import write_report
    from flexhive.results.result import Result

    try:
        write_report(Result(folder))
    except KeyError as key:
        raise InputError(f"{folder / 'summary.json'}: {key} is missing") from None
    except ColumnNotFoundError as error:
        raise InputError(
            f"{folder}: a table lacks a column: {str(error).splitlines()[0]}"
        ) from None
    print(f"report: {folder / 'report.html'}")
