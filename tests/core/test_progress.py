import os
import pty
import subprocess
import sys


def test_a_bar_on_the_terminal_leaves_redirected_output_alone():
    script = (
        "from tsrflow.core.process.progress import progress\nwith progress('x', 1): print('kept')"
    )
    controller, terminal = pty.openpty()
    with os.fdopen(controller, "rb"), os.fdopen(terminal, "wb") as stderr:
        environment = os.environ | {"TERM": "xterm"}
        command = [sys.executable, "-c", script]
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=stderr, env=environment)
    assert done.stdout == b"kept\n"
