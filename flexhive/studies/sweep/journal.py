"""The record that a sweep resumes from: a line for each run, added as it finishes."""

import json
from collections.abc import Collection
from pathlib import Path

from flexhive.errors import InputError
from flexhive.results.headline import counted
from flexhive.studies.figures import FIGURES, Row
from flexhive.studies.folder import StudyFolder

JOURNAL = "journal.jsonl"


class Journal:
    def __init__(self, folder: StudyFolder, out: Path) -> None:
        self._folder, self._path = folder, out / JOURNAL
        self._begun = False
        self.rows: dict[str, Row] = {}  # by the digests of their runs

    def recall(self, digests: Collection[str]) -> None:
        for line in self._path.read_bytes().splitlines():
            try:
                digest, row = json.loads(line)
                row = dict.fromkeys(FIGURES) | row  # an older journal lacks the newer figures
                self.rows[digest] = {name: row[name] for name in ("status", *FIGURES, "reason")}
            except (ValueError, TypeError, KeyError):
                continue  # cut off by a kill, so that run is made again
        if strangers := self.rows.keys() - digests:
            raise InputError(
                f"--resume: {self._path.parent} holds {counted(len(strangers), 'run')} that this "
                "sweep would not make, since its options, the scenario or a file "
                "differ; put that right, or pass --overwrite in place of --resume"
            )

    def add(self, digest: str, row: Row) -> None:
        self.begin()
        self.rows[digest] = row
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps([digest, row]) + "\n")

    def begin(self) -> None:
        """Take the place of an earlier sweep's files, with the rows that were recalled."""
        if not self._begun:
            with self._folder.writing(JOURNAL) as path:
                path.write_text("".join(json.dumps(each) + "\n" for each in self.rows.items()))
            self._begun = True
