"""The frame that runs and studies share: an overview and sections, as one offline page."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2

from flexhive.errors import FlexhiveError
from flexhive.results.report.parts import Overview, Section


def write_page(path: Path, overview: Overview, sections: Sequence[Section]) -> None:
    sources = jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8"))
    templates = jinja2.Environment(
        loader=sources, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = templates.get_template("page.html").render(overview=overview, sections=sections)
    try:
        # A name taken from a file's name can hold bytes that are no text.
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise FlexhiveError(f"{path}: cannot be written: {error.strerror}") from None
