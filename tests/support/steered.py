"""The command, for tests that disturb a run: `steered.py PAUSES REPORT ARGUMENTS...`.

It waits between some rounds until it gets a line, so a short run is disturbed as surely as a long
one, however fast or busy the machine.
"""

import sys
import time
from itertools import count
from pathlib import Path
from types import SimpleNamespace

PAUSE_ROUNDS = (12, 18)
_SLOW_ROUND_S = 0.03  # so that a checkpoint falls due before the first pause


def pause_at(rounds):
    from flexhive.simulation.progress import ProgressLog

    tick, numbers = ProgressLog.tick, count(1)

    def pausing(log, text):
        tick(log, text)
        if (number := next(numbers)) in rounds:
            print("paused", file=sys.stderr, flush=True)
            sys.stdin.readline()
        elif number < rounds[0]:
            time.sleep(_SLOW_ROUND_S)

    ProgressLog.tick = pausing


if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[2])
    from flexhive.cli import main

    pauses, report, *sys.argv[1:] = sys.argv[1:]
    if int(pauses):
        pause_at(PAUSE_ROUNDS[: int(pauses)])
    if not int(report):
        sys.modules["flexhive.results.report"] = SimpleNamespace(write_report=lambda _: None)
    main()
