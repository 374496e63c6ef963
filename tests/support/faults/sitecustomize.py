"""Send SIGKILL at an exact moment: just before a file is moved to a matching path.

KILL_BEFORE is the pattern. KILL_MARKER is a file that makes it happen once. If KILL_ALSO names a
file, the process whose id it holds is killed too.
"""

import os
import re
import signal
import sys
from pathlib import Path


def _watch(event, arguments):
    if event == "os.rename" and re.search(os.environ["KILL_BEFORE"], str(arguments[1])):
        marker = Path(os.environ["KILL_MARKER"])
        if not marker.exists():
            marker.touch()
            if "KILL_ALSO" in os.environ:
                os.kill(int(Path(os.environ["KILL_ALSO"]).read_text()), signal.SIGKILL)
            os.kill(os.getpid(), signal.SIGKILL)


if "KILL_BEFORE" in os.environ:
    sys.addaudithook(_watch)
