"""report.html: one offline page, made from the files of a run folder alone."""

from collections.abc import Callable
from importlib.resources import files

import jinja2

from flexhive.errors import FlexhiveError
from flexhive.results.report import convergence, homes, overview, supply, traffic
from flexhive.results.report.parts import Section
from flexhive.results.result import Result

# The page, in order. A section that has nothing to say about a run returns None.
SECTIONS: tuple[Callable[[Result], Section | None], ...] = (
    supply.load_and_price,
    convergence.convergence,
    traffic.traffic,
    homes.bills,
    homes.days,
    overview.notes,
)


def write_report(result: Result) -> None:
    """Write report.html into the run's folder."""
    sources = jinja2.FunctionLoader(lambda name: (files(__name__) / name).read_text("utf-8"))
    templates = jinja2.Environment(
        loader=sources, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = templates.get_template("page.html").render(
        overview=overview.overview(result),
        sections=[section for build in SECTIONS if (section := build(result))],
    )
    path = result.folder / "report.html"
    try:
        # A name taken from a file's name can hold bytes that are no text.
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise FlexhiveError(f"{path}: cannot be written: {error.strerror}") from None
