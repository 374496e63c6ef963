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
    Figure,
    Figures,
    Marks,
    Text,
    VectorFace,
    box,
    disc,
    fill,
    moved,
    polar,
)


def _regular(corners: int, turn: float, *layers: tuple[float, Colour]) -> Figures:
    """Return nested regular polygons, one per (radius, colour), rotated by `turn` degrees."""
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

PRIORITY_ROAD = VectorFace(_regular(4, 0, (50, GREY), (48, WHITE), (32, YELLOW)), symmetric=True)
GIVE_WAY = VectorFace(
    (fill(50, 96, 100, 6, 0, 6, colour=RED), fill(50, 74, 81, 17, 19, 17, colour=WHITE)),
    symmetric=True,
)
STOP = VectorFace(
    (*_regular(8, 22.5, (52, WHITE), (49, RED)), Text("STOP", width=78, height=32, colour=WHITE))
)
NO_ENTRY = VectorFace((disc(50, 50, 50, RED), box(11, 40, 89, 60, WHITE)), symmetric=True)


def _digits(limit: int, colour: Colour = BLACK) -> Text:
    if limit < 100:
        return Text(str(limit), width=56, height=42, colour=colour)
    return Text(str(limit), width=64, height=36, colour=colour)


def _speed_limit(limit: int) -> VectorFace:
    return VectorFace((*RED_RING, _digits(limit)))


def _us_speed_limit(limit: int) -> VectorFace:
    heading = (
        Text("SPEED", width=56, height=13, centre_y=18),
        Text("LIMIT", width=48, height=13, centre_y=36),
    )
    return VectorFace((*US_PLATE, *heading, Text(str(limit), width=58, height=40, centre_y=69)))


def _restriction_ends(lifted: Marks) -> VectorFace:
    return VectorFace((*WHITE_DISC, *lifted, *symbols.END_STRIPES))


def _german_faces() -> dict[int, VectorFace]:
    limits = {0: 20, 1: 30, 2: 50, 3: 60, 4: 70, 5: 80, 7: 100, 8: 120}
    faces = {class_id: _speed_limit(limit) for class_id, limit in limits.items()}
    faces |= {
        6: _restriction_ends((_digits(80, GREY),)),
        9: VectorFace(RED_RING + symbols.overtaking(symbols.car_rear(RED))),
        10: VectorFace(RED_RING + symbols.overtaking(symbols.truck_rear(RED))),
        11: VectorFace(TRIANGLE + symbols.CROSSROADS, symmetric=True),
        12: PRIORITY_ROAD,
        13: GIVE_WAY,
        14: STOP,
        15: VectorFace(RED_RING, symmetric=True),
        16: VectorFace(RED_RING + symbols.TRUCK),
        17: NO_ENTRY,
        18: VectorFace(TRIANGLE + symbols.EXCLAMATION, symmetric=True),
        19: VectorFace(TRIANGLE + symbols.LEFT_BEND),
        21: VectorFace(TRIANGLE + symbols.DOUBLE_BEND),
        22: VectorFace(TRIANGLE + symbols.BUMPS, symmetric=True),
        23: VectorFace(TRIANGLE + symbols.SKID),
        24: VectorFace(TRIANGLE + symbols.NARROWING),
        25: VectorFace(TRIANGLE + symbols.DIGGER),
        26: VectorFace((*TRIANGLE, box(41, 40, 59, 84), *symbols.LIGHTS), symmetric=True),
        27: VectorFace(TRIANGLE + symbols.WALKER),
        28: VectorFace(TRIANGLE + symbols.CHILDREN),
        29: VectorFace(TRIANGLE + symbols.BICYCLE),
        30: VectorFace(TRIANGLE + symbols.SNOWFLAKE, symmetric=True),
        31: VectorFace(TRIANGLE + symbols.DEER),
        32: _restriction_ends(()),
        33: VectorFace(BLUE_DISC + symbols.TURN_RIGHT),
        35: VectorFace(BLUE_DISC + symbols.AHEAD, symmetric=True),
        36: VectorFace(BLUE_DISC + symbols.AHEAD_OR_RIGHT),
        38: VectorFace(BLUE_DISC + symbols.KEEP_RIGHT),
        40: VectorFace(BLUE_DISC + symbols.ROUNDABOUT),
        41: _restriction_ends(symbols.overtaking(symbols.car_rear(GREY), GREY)),
        42: _restriction_ends(symbols.overtaking(symbols.truck_rear(GREY), GREY)),
    }
    # Each of these classes is followed by its mirror image.
    faces |= {first + 1: replace(faces[first], mirrored=True) for first in (19, 33, 36, 38)}
    return dict(sorted(faces.items()))


GERMAN = _german_faces()

AMERICAN = {
    "stop": STOP,
    "pedestrianCrossing": VectorFace(US_DIAMOND + moved(symbols.WALKER, 0, -17, 1.25)),
    "signalAhead": VectorFace(
        (*US_DIAMOND, box(39, 23, 61, 77), *moved(symbols.LIGHTS, 0, -14, 1.2))
    ),
    "speedLimit35": _us_speed_limit(35),
    "speedLimit25": _us_speed_limit(25),
    "keepRight": VectorFace(US_PLATE + symbols.PASS_ISLAND),
}

BELGIAN = {
    1: VectorFace(TRIANGLE + symbols.HUMP),
    19: GIVE_WAY,
    21: STOP,
    22: NO_ENTRY,
    28: GERMAN[15],
    32: _speed_limit(70),
    34: GERMAN[35],
    61: PRIORITY_ROAD,
}
