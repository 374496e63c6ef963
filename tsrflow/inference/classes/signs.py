"""The signs that have a plain name and a code here, as signs.csv lists them."""

import csv
import functools
from pathlib import Path
from typing import NamedTuple


class KnownSign(NamedTuple):
    code: str  # Mapillary's name, without its variant's ending
    name: str
    category: str
    mirror: str  # the code that a left-right flip gives, if any
    belgian: str  # its class in BelgiumTSC, if one holds this sign alone


@functools.cache
def known_signs() -> tuple[KnownSign, ...]:
    lines = Path(__file__).with_suffix(".csv").read_text(encoding="utf-8").splitlines()
    return tuple(KnownSign(**row) for row in csv.DictReader(lines))
