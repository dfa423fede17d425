"""Tables on standard output. Users' text is never read as markup."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from flexhive.results.result import Result

_STOPPED_SHORT = 3
_WIDEST_FIGURES = 100


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], justify: Literal["left", "right"]
) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(box=None, show_header=any(header), header_style="bold", padding=(0, 1, 0, 2))
    for place, title in enumerate(header):
        table.add_column(title, justify=justify if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    if justify == "right":  # figures, which must not be split to fit a narrow terminal
        console.width = max(console.width, _WIDEST_FIGURES)
    console.print(table)


def finish(result: "Result") -> None:
    """Show a run's main figures, and exit with its status."""
    from flexhive.results.headline import (
        OPERATING_COST_CAVEAT,
        caveats,
        counted,
        disclosures,
        faults,
        figures,
        verdict,
    )

    summary = result.summary
    homes, total_s = counted(summary["homes"], "home"), summary["seconds"]["total"]
    print(f"{summary['name']}: {homes}; {verdict(summary)} ({total_s:.1f} s)")
    print_table(("", "baseline", summary["protocol"], "change"), figures(summary), "right")
    if summary.get("operating_cost") is not None:
        print(OPERATING_COST_CAVEAT)
    print(*caveats(summary), *faults(summary), *disclosures(summary), sep="\n")
    print(f"report: {result.folder / 'report.html'}")
    if result.status == "round_limit":
        raise SystemExit(_STOPPED_SHORT)
