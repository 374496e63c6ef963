"""The symbols on the signs. They are bolder than the real ones, to survive at 20 pixels."""

from tsrflow.datasets.synthetic.pen import (
    BLACK,
    GREEN,
    RED,
    WHITE,
    YELLOW,
    Colour,
    Figures,
    arrow,
    box,
    disc,
    fill,
    line,
    moved,
    polar,
)


def car_rear(colour: Colour) -> Figures:
    return (
        fill(38, 62, 38, 49, 43, 39, 57, 39, 62, 49, 62, 62, colour=colour),
        box(45, 42, 55, 48, WHITE),
        box(44, 59, 56, 63, WHITE),
    )


def truck_rear(colour: Colour) -> Figures:
    return box(37, 28, 63, 60, colour), box(38, 60, 44, 69, colour), box(56, 60, 62, 69, colour)


def overtaking(passing: Figures, colour: Colour = BLACK) -> Figures:
    return *moved(passing, -15, 0), *moved(car_rear(colour), 16, 0)


TRUCK = (
    box(39, 33, 78, 57),
    fill(22, 60, 22, 49, 27, 41, 36, 41, 36, 60),
    disc(32, 63, 6),
    disc(66, 63, 6),
)
END_STRIPES = tuple(line(3, 80 + d, 20 + d, 20 + d, 80 + d) for d in (-4, 0, 4))

# Warning symbols are placed for the inside of an upright triangle.
CROSSROADS = (fill(50, 38, 57, 49, 57, 81, 43, 81, 43, 49), box(33, 61, 67, 68))
EXCLAMATION = (fill(46, 40, 54, 40, 52, 66, 48, 66), disc(50, 77, 4.5))
LEFT_BEND = (line(7, 58, 79, 58, 65, 54, 57, 46, 54), fill(38, 53, 49, 46, 47, 62))
DOUBLE_BEND = (line(6, 40, 79, 40, 61, 56, 70, 56, 50),)
BUMPS = (disc(38, 75, 8), disc(62, 75, 8), box(25, 75, 75, 83))
HUMP = (fill(25, 82, 25, 77, 36, 75, 44, 66, 56, 66, 64, 75, 75, 77, 75, 82),)
SKID = (
    *moved(car_rear(BLACK), 0, 4, 0.85),
    *(line(3, x, 68, x - 7, 73, x + 2, 77, x - 8, 81) for x in (41, 63)),
)
NARROWING = (line(5, 41, 80, 41, 50), line(5, 66, 80, 66, 72, 54, 62, 54, 46))
DIGGER = (
    disc(51, 45, 4.5),
    line(6, 47, 52, 40, 65),
    line(4, 31, 81, 40, 65, 46, 81),
    line(3, 47, 54, 62, 73),
    fill(53, 83, 66, 66, 77, 83),
)
LIGHTS = tuple(disc(50, y, 6.5, colour) for y, colour in ((48, RED), (62, YELLOW), (76, GREEN)))
WALKER = (
    disc(50, 44, 4.5),
    line(7, 50, 53, 50, 65),
    line(4, 39, 81, 50, 65, 61, 81),
    line(3, 39, 63, 50, 51, 61, 63),
)
CHILDREN = (*moved(WALKER, 9, 6, 0.85), *moved(WALKER, -14, 14, 0.62))
BICYCLE = (
    *(disc(x, 73, radius, ink) for x in (37, 63) for radius, ink in ((10, BLACK), (6, WHITE))),
    line(3, 37, 73, 44, 59, 51, 72, 58, 59, 44, 59),
    line(3, 63, 73, 56, 53, 51, 53),
)
SNOWFLAKE = tuple(line(4, 50, 65, *polar(50, 65, 17, angle)) for angle in range(0, 360, 60))
DEER = (
    line(10, 44, 63, 61, 68),
    line(4, 45, 62, 44, 51, 39, 53),
    line(2, 44, 51, 49, 42, 48, 48, 55, 47),
    line(3, 43, 65, 33, 68, 33, 75),
    line(4, 62, 69, 66, 76, 73, 81),
)

AHEAD = arrow(13, 50, 82, 50, 35)
TURN_RIGHT = arrow(12, 35, 78, 35, 52, 39, 43, 48, 39, 63, 39)
AHEAD_OR_RIGHT = (*arrow(10, 39, 82, 39, 31), *arrow(10, 39, 72, 46, 62, 56, 58, 69, 58))
KEEP_RIGHT = arrow(13, 27, 27, 60, 60)
ROUNDABOUT = tuple(
    figure
    for start in (0, 120, 240)
    for figure in arrow(
        8, *(v for turn in (0, 20, 40, 60) for v in polar(50, 50, 29, start - turn))
    )
)
PASS_ISLAND = (
    *arrow(7, 42, 86, 45, 70, 62, 52, 64, 28, colour=BLACK),
    fill(27, 13, 46, 13, 46, 38, 36, 50, 27, 38),
)
