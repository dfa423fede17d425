"""The command that repeats published experiments."""

from typing import Annotated

from typer import Argument

from flexhive.cli import options
from flexhive.cli.terminal import print_table
from flexhive.errors import FlexhiveError


def reproduce(
    name: Annotated[
        str | None,
        Argument(
            metavar="[NAME]",
            help="An experiment of `flexhive list`, or a work such as tan. Default: all.",
        ),
    ] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Repeat published experiments, and say which claims hold.

    Exit status: 0 done, even if claims fail; 2 bad input; 1 an experiment could not be run.
    """
    from flexhive.simulation.progress import open_log
    from flexhive.studies.reproduce import page, select
    from flexhive.studies.reproduce.study import conduct

    experiments = select(name)
    folder = out or options.new_folder(f"reproduce-{name}" if name else "reproduce")
    with open_log(aloud=True) as narrator:
        outcome = conduct(experiments, folder, overwrite, narrator)
    if outcome.finished:
        table = page.tally(outcome)
        print_table(table.header, table.rows, "right")
        for experiment, findings in outcome.finished.items():
            for claim in findings.claims:
                if not claim.holds:
                    print(f"fails in {experiment.name}: {claim.text}")
        print(f"{page.verdict(outcome)}\nreport: {folder / 'report.html'}")
    if outcome.broken:
        raise FlexhiveError(f"could not run {', '.join(each.name for each in outcome.broken)}")
