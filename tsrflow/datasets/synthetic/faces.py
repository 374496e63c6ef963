"""Every sign the demo can draw, under the label its real data set gives it."""

from dataclasses import replace

from tsrflow.datasets.synthetic import pictograms as symbols
from tsrflow.datasets.synthetic.pen import (
    BLACK,
    BLUE,
    GREY,
    RED,
    WHITE,
    YELLOW,
    Colour,
    Face,
    Figure,
    Marks,
    Shapes,
    Text,
    box,
    disc,
    fill,
    moved,
    polar,
)


def _regular(corners: int, turn: float, *layers: tuple[float, Colour]) -> Shapes:
    """Return nested regular polygons, one for each (radius, colour)."""
    angles = [turn + 360 * corner / corners for corner in range(corners)]
    return tuple(
        Figure(tuple(polar(50, 50, radius, angle) for angle in angles), colour)
        for radius, colour in layers
    )


RED_RING = (disc(50, 50, 50, RED), disc(50, 50, 38, WHITE))
WHITE_DISC = (disc(50, 50, 50, GREY), disc(50, 50, 47, WHITE))
BLUE_DISC = (disc(50, 50, 50, WHITE), disc(50, 50, 48, BLUE))
TRIANGLE = (fill(50, 4, 100, 94, 0, 94, colour=RED), fill(50, 23, 84, 85, 16, 85, colour=WHITE))
US_DIAMOND = _regular(4, 0, (50, YELLOW), (47, BLACK), (44.5, YELLOW))
US_PLATE = (box(10, 0, 90, 100, WHITE), box(13, 3, 87, 97), box(15, 5, 85, 95, WHITE))

PRIORITY_ROAD = Face(_regular(4, 0, (50, GREY), (48, WHITE), (32, YELLOW)), symmetric=True)
GIVE_WAY = Face(
    (fill(50, 96, 100, 6, 0, 6, colour=RED), fill(50, 74, 81, 17, 19, 17, colour=WHITE)),
    symmetric=True,
)
STOP = Face((*_regular(8, 22.5, (52, WHITE), (49, RED)), Text("STOP", 78, 32, colour=WHITE)))
NO_ENTRY = Face((disc(50, 50, 50, RED), box(11, 40, 89, 60, WHITE)), symmetric=True)


def _digits(limit: int, colour: Colour = BLACK) -> Text:
    return Text(str(limit), 56 if limit < 100 else 64, 42 if limit < 100 else 36, colour=colour)


def _speed_limit(limit: int) -> Face:
    return Face((*RED_RING, _digits(limit)))


def _us_speed_limit(limit: int) -> Face:
    heading = (Text("SPEED", 56, 13, 18), Text("LIMIT", 48, 13, 36))
    return Face((*US_PLATE, *heading, Text(str(limit), 58, 40, 69)))


def _restriction_ends(lifted: Marks) -> Face:
    return Face((*WHITE_DISC, *lifted, *symbols.END_STRIPES))


def _german_faces() -> dict[int, Face]:
    limits = {0: 20, 1: 30, 2: 50, 3: 60, 4: 70, 5: 80, 7: 100, 8: 120}
    faces = {class_id: _speed_limit(limit) for class_id, limit in limits.items()}
    faces |= {
        6: _restriction_ends((_digits(80, GREY),)),
        9: Face(RED_RING + symbols.overtaking(symbols.car_rear(RED))),
        10: Face(RED_RING + symbols.overtaking(symbols.truck_rear(RED))),
        11: Face(TRIANGLE + symbols.CROSSROADS, symmetric=True),
        12: PRIORITY_ROAD,
        13: GIVE_WAY,
        14: STOP,
        15: Face(RED_RING, symmetric=True),
        16: Face(RED_RING + symbols.TRUCK),
        17: NO_ENTRY,
        18: Face(TRIANGLE + symbols.EXCLAMATION, symmetric=True),
        19: Face(TRIANGLE + symbols.LEFT_BEND),
        21: Face(TRIANGLE + symbols.DOUBLE_BEND),
        22: Face(TRIANGLE + symbols.BUMPS, symmetric=True),
        23: Face(TRIANGLE + symbols.SKID),
        24: Face(TRIANGLE + symbols.NARROWING),
        25: Face(TRIANGLE + symbols.DIGGER),
        26: Face((*TRIANGLE, box(41, 40, 59, 84), *symbols.LIGHTS), symmetric=True),
        27: Face(TRIANGLE + symbols.WALKER),
        28: Face(TRIANGLE + symbols.CHILDREN),
        29: Face(TRIANGLE + symbols.BICYCLE),
        30: Face(TRIANGLE + symbols.SNOWFLAKE, symmetric=True),
        31: Face(TRIANGLE + symbols.DEER),
        32: _restriction_ends(()),
        33: Face(BLUE_DISC + symbols.TURN_RIGHT),
        35: Face(BLUE_DISC + symbols.AHEAD, symmetric=True),
        36: Face(BLUE_DISC + symbols.AHEAD_OR_RIGHT),
        38: Face(BLUE_DISC + symbols.KEEP_RIGHT),
        40: Face(BLUE_DISC + symbols.ROUNDABOUT),
        41: _restriction_ends(symbols.overtaking(symbols.car_rear(GREY), GREY)),
        42: _restriction_ends(symbols.overtaking(symbols.truck_rear(GREY), GREY)),
    }
    faces |= {left + 1: replace(faces[left], mirrored=True) for left in (19, 33, 36, 38)}
    return dict(sorted(faces.items()))


GERMAN = _german_faces()

AMERICAN = {
    "stop": STOP,
    "pedestrianCrossing": Face(US_DIAMOND + moved(symbols.WALKER, 0, -17, 1.25)),
    "signalAhead": Face((*US_DIAMOND, box(39, 23, 61, 77), *moved(symbols.LIGHTS, 0, -14, 1.2))),
    "speedLimit35": _us_speed_limit(35),
    "speedLimit25": _us_speed_limit(25),
    "keepRight": Face(US_PLATE + symbols.PASS_ISLAND),
}

BELGIAN = {
    1: Face(TRIANGLE + symbols.HUMP),
    19: GIVE_WAY,
    21: STOP,
    22: NO_ENTRY,
    28: GERMAN[15],
    32: _speed_limit(70),
    34: GERMAN[35],
    61: PRIORITY_ROAD,
}
