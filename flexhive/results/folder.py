"""Writing a run folder. Files appear only when they are all complete."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from flexhive.errors import FlexhiveError, InputError
from flexhive.results.accounts import SAMPLE_HOMES, Accounts
from flexhive.results.cells import write_csv
from flexhive.results.result import FORMAT_VERSION
from flexhive.scenario.timegrid import TimeGrid

# The summary is last: a folder that has it is complete.
RUN_FILES = (
    "aggregate.csv",
    "rounds.csv",
    "homes.csv",
    "sample_homes.csv",
    "schedules.parquet",
    "scenario.toml",
    "report.html",
    "summary.json",
)
_SCHEDULE_SCHEMA = pa.schema(
    [("home", pa.string()), ("device", pa.int32()), ("slot", pa.int32()), ("kw", pa.float64())]
)
_DRAFT_PREFIX = ".unfinished-"


@contextmanager
def draft_folder(out: Path, overwrite: bool) -> Iterator[Path]:
    """A place to write, whose files move into `out` if all goes well. Other files there stay."""
    existed = out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
        _refuse_clash(out, overwrite)
        draft = Path(tempfile.mkdtemp(prefix=_DRAFT_PREFIX, dir=out))
    except OSError as error:
        raise InputError(f"--out {out}: cannot be used as a folder: {error.strerror}") from None
    try:
        yield draft
        try:
            _refuse_clash(out, overwrite)
        except InputError:
            kept = draft.rename(out / draft.name.replace(_DRAFT_PREFIX, "run-"))
            raise FlexhiveError(
                f"another run wrote to {out} first; this one is in {kept}"
            ) from None
        for name in reversed(RUN_FILES):
            (out / name).unlink(missing_ok=True)
        for name in RUN_FILES:
            if (draft / name).exists():
                (draft / name).rename(out / name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                out.rmdir()


def _refuse_clash(out: Path, overwrite: bool) -> None:
    if not overwrite and (found := [name for name in RUN_FILES if (out / name).exists()]):
        raise InputError(
            f"--out {out}: already holds {found[-1]}; choose another folder, or pass --overwrite"
        )


def write_table(folder: Path, name: str, columns: Mapping[str, Any]) -> None:
    write_csv(pl.DataFrame(columns), folder / name)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **summary}, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n")


def write_scenario(folder: Path, document: Mapping[str, Any]) -> None:
    (folder / "scenario.toml").write_text(tomli_w.dumps(document), encoding="utf-8")


def write_homes(folder: Path, batches: Iterable[Accounts], grid: TimeGrid) -> None:
    """Write each batch as it arrives, so that the whole population is never in memory."""
    sample: list[tuple[str, Any, Any]] = []
    with ExitStack() as stack:
        homes_file, schedules_file = stack.enter_context((folder / "homes.csv").open("wb")), None
        for place, batch in enumerate(batches):
            write_csv(pl.DataFrame({"home": batch.ids, **batch.columns}), homes_file, place == 0)
            sample += zip(batch.sample_ids, batch.sample_kw, batch.sample_baseline_kw, strict=True)
            del sample[SAMPLE_HOMES:]
            if (rows := batch.schedules) is not None:
                schedules_file = schedules_file or stack.enter_context(
                    pq.ParquetWriter(folder / "schedules.parquet", _SCHEDULE_SCHEMA)
                )
                columns = [pa.array(batch.ids).take(rows.home), rows.device, rows.slot, rows.kw]
                schedules_file.write_table(pa.table(columns, schema=_SCHEDULE_SCHEMA))
    columns_by_name = {
        "home": pl.Series(
            [home for home, _, _ in sample for _ in range(grid.slots)], dtype=pl.String
        ),
        "time": pl.Series(list(map(grid.label, range(grid.slots))) * len(sample), dtype=pl.String),
        "load_kw": np.ravel([load_kw for _, load_kw, _ in sample]),
        "baseline_kw": np.ravel([baseline_kw for _, _, baseline_kw in sample]),
    }
    write_table(folder, "sample_homes.csv", columns_by_name)
