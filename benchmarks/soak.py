"""Sixty nights of the real flow, half of them killed: python -m benchmarks.soak

The checks after each night are in harness/nights.py.
"""

import signal
import tempfile
from pathlib import Path

import typer

from benchmarks.record import record
from harness.nights import Nights
from tsrflow.core.process.progress import note

NIGHTS = 60
KILLS = 30
KEPT = 4  # retrain.keep_nights
# What happens before these nights. Each name is a method of `Nights`.
EVENTS = {
    5: "add_a_class",
    9: "lose_a_class",
    12: "regain_the_class",
    16: "unmount",
    17: "stay_the_same",
    18: "mount",
    23: "cut_off_the_remote",
    24: "add_a_class",
    26: "restore_the_remote",
}
# Later the data changes but keeps its size, so that any growth of the workspace is waste.
GROWING_NIGHTS = 30
# Prefect drops its events after seven days. Here a night passes in half a minute.
_SHORT_DAYS = {
    "PREFECT_SERVER_EVENTS_RETENTION_PERIOD": "PT3M",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS": "30",
}


def expected_status(nights: Nights) -> int:
    """Return the exit status of a run that is not killed."""
    if not any(nights.data.iterdir()):  # the data is not mounted
        return 2
    return 1 if nights.remote.is_file() else 0  # the remote is cut off


def main(seed: int = 0) -> None:
    rows = []
    killed = 0
    usual_seconds = 0.0
    with tempfile.TemporaryDirectory() as folder:
        nights = Nights(Path(folder), KEPT, seed)
        with nights.server(**_SHORT_DAYS):
            for night in range(1, NIGHTS + 1):
                change = "grow" if night <= GROWING_NIGHTS else "renew"
                ordinary = nights.rng.choice([change, change, "relabel", "stay_the_same"])
                event = EVENTS.get(night, str(ordinary))
                getattr(nights, event)()
                # Kills run ahead of schedule, because a short run may end before its kill comes.
                is_due = killed < night * KILLS / (NIGHTS - 10) + nights.rng.uniform(-1, 1)
                is_to_be_killed = is_due and killed < KILLS and night > 1 and night not in EVENTS
                row = nights.run(nights.rng.uniform(0, usual_seconds) if is_to_be_killed else 900)
                was_killed = is_to_be_killed and row["status"] == -signal.SIGKILL
                assert was_killed or row["status"] == expected_status(nights), nights.log
                killed += was_killed
                if night == 1 or (row["status"] == 0 and event != "stay_the_same"):
                    usual_seconds = row["seconds"]
                rows.append({"night": night, "event": event, **row})
                note(str(rows[-1]))
    record(
        "soak", {"keep_nights": KEPT, "killed": killed, "growing": GROWING_NIGHTS, "nights": rows}
    )


if __name__ == "__main__":
    typer.run(main)
