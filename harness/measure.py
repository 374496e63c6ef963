"""Run a command, and print its wall time in seconds and the peak memory of its largest process.

`Project.measure` runs this file as a script. It has to be a small process of its own, because a
child process starts out with its parent's peak memory.
"""

import contextlib
import ctypes
import os
import resource
import subprocess
import sys
import time

_PR_SET_CHILD_SUBREAPER = 36  # from linux/prctl.h


def main(command: list[str]) -> None:
    if sys.platform == "linux":
        # Adopt orphaned processes, such as the preload helper, so that their memory counts too.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    started = time.perf_counter()
    subprocess.run(command, stdout=sys.stderr, check=True)
    seconds = time.perf_counter() - started
    with contextlib.suppress(ChildProcessError):  # raised once no child is left
        while True:
            os.wait()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else 1024 * peak
    print(seconds, peak_bytes)


if __name__ == "__main__":
    main(sys.argv[1:])
