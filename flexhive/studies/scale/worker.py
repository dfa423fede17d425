"""The process that runs one case. Peaks of memory last as long as a process, so each is new."""

import json
import signal
import sys
import tempfile
import tomllib

from flexhive.errors import FlexhiveError
from flexhive.runtime.backends.processes import follow_parent
from flexhive.simulation.run import run


def main(folder: str) -> None:
    line, inbox = follow_parent(folder)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the run ends its own hosts
    tempfile.tempdir = folder  # the run's files then go with it, however this process ends
    try:
        reply = run(**tomllib.loads(inbox.get().decode()), schedules=False).summary
    except (FlexhiveError, OSError) as error:
        reply = {"error": str(error)}
    line.send_bytes(json.dumps(reply).encode())


if __name__ == "__main__":
    main(*sys.argv[1:])
