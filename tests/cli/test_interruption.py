"""Ctrl-C where Python cannot raise it."""

import subprocess
import sys

IN_A_CALLBACK = """
import ctypes, signal, time
from flexhive.cli.interruption import Interruption

Interruption().listen()
ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
time.sleep(30)
print("went on")
"""


def test_ctrl_c_in_a_callback_from_c_still_ends_the_command():
    done = subprocess.run([sys.executable, "-c", IN_A_CALLBACK], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (1, "", "interrupted\n")
