"""The catalogue of signs that have a plain name and a code, as signs.csv lists them."""

import csv
import functools
from pathlib import Path
from typing import NamedTuple

# Fingerprints hold this number instead of this module and signs.csv. That file is append-only: a
# new row retrains nothing. If you change or remove a row, raise the number.
CODE_VERSION = 1


class KnownSign(NamedTuple):
    """One row of signs.csv. A cell that does not apply is empty."""

    # Mapillary's name for the sign. It ends in a variant, such as `--g2`, only where that variant
    # is a class of its own: Mapillary tells a limit in mph from one in km/h by nothing else.
    code: str
    name: str
    category: str
    mirror: str  # the code of the sign that a left-right flip turns it into
    belgian: str  # its class id in BelgiumTSC, if that class holds no other sign


@functools.cache
def known_signs() -> tuple[KnownSign, ...]:
    """Return the rows of signs.csv, in order."""
    lines = Path(__file__).with_suffix(".csv").read_text(encoding="utf-8").splitlines()
    return tuple(KnownSign(**row) for row in csv.DictReader(lines))
