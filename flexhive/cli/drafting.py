"""The command that drafts a scenario."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flexhive.errors import InputError


def init(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Meters, charger logs, prices, weather and hot water."),
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The file to write. Default: standard output.")
    ] = None,
    zone: Annotated[
        str | None, Option(metavar="NAME", help="The homes' time zone, such as Europe/Oslo.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file at --out.")] = False,
) -> None:
    """Draft a commented scenario from your own files."""
    from flexhive.readers.drafting.draft import draft_scenario
    from flexhive.readers.drafting.text import open_points
    from flexhive.readers.schema import FileSource
    from flexhive.scenario.document import validate

    if out is not None and out.exists():
        if any(file.exists() and out.samefile(file) for file in files):
            raise InputError(f"--out {out}: is one of the files to read; choose another name")
        if not overwrite:
            raise InputError(f"--out {out}: already exists; choose another, or pass --overwrite")
    if zone is not None:
        validate(FileSource, {"file": "any", "zone": zone}, "init")
    text = draft_scenario(files, out or Path("scenario.toml"), zone)
    content = text.encode(errors="replace")  # TOML is UTF-8, whatever the terminal's encoding
    if out is None:
        sys.stdout.buffer.write(content)
        return
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("wb" if overwrite else "xb") as stream:
            stream.write(content)
    except OSError as error:
        raise InputError(f"--out {out}: cannot be written: {error.strerror}") from None
    print(f"{out}: {open_points(text)}; next, run: flexhive check {out}")
