"""A run's main figures as a small table, which is how a notebook shows a `Result`."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from flexhive.results.headline import caveats, counted, disclosures, faults, figures, verdict


def as_html(summary: Mapping[str, Any]) -> str:
    def row(cells: Iterable[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    title = f"{counted(summary['homes'], 'home')}; {verdict(summary)}"
    head = row(("", "baseline", summary["protocol"], "change"), "th")
    body = "".join(row(figure, "td") for figure in figures(summary))
    remarks = [*caveats(summary), *faults(summary), *disclosures(summary)]
    remarks += summary.get("notes", [])
    return (
        f"<p><strong>{escape(summary['name'])}</strong>: {escape(title)}</p>"
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        f"<ul>{''.join(f'<li>{escape(remark)}</li>' for remark in remarks)}</ul>"
    )
