import base64
import csv
import re
from collections import Counter

import cv2
import numpy as np
import pytest

from tests.support.drawings import RING, SHAPES, blue_disc, svg, write_drawings
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.imaging.images import decode, write_image
from tsrflow.core.labels import BELGIAN, GERMAN, NO_KNOWN_SIGN
from tsrflow.core.params.schema import DrawingsParams
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.synthetic.drawings import catalogues, scenes
from tsrflow.datasets.synthetic.drawings.classes import find_class_from, read_classes
from tsrflow.datasets.synthetic.drawings.composition import HEIGHT, WIDTH, compose_scene
from tsrflow.datasets.synthetic.drawings.face import BLUE, YELLOW, Face, read_face
from tsrflow.datasets.synthetic.drawings.photos import cut_photo, read_photos
from tsrflow.datasets.synthetic.drawings.variation import make_sign
from tsrflow.inference.classes.mapping import sign_codes
from tsrflow.inference.classes.signs import known_signs

TRIANGLE = '<path d="M50 12 93 88H7Z" fill="#fff" stroke="#d11" stroke-width="9"/>'
BENDS = {
    name: f'{TRIANGLE}<path d="{line}" fill="none" stroke="#000" stroke-width="6"/>'
    for name, line in (("left", "M54 78V62L42 52"), ("right", "M46 78V62L58 52"))
}
DOTTED = SHAPES["bar"] + '<circle cx="50" cy="30" r="3"/>'
TWO_PLATES = '<path d="M0 0H99V40H0ZM0 60H99V99H0Z" fill="#fc0"/>'
STROKES = '<path d="M25 25 75 75M25 75 75 25" stroke="#000" stroke-width="11"/>'


def classes_in(path):
    with Tree(path) as tree:
        return read_classes(tree, find_class_from(tree))


def face_of(text):
    return read_face(text.encode(), is_svg=True)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (["b", "a10", "a2"], {"a2": 1, "a10": 1, "b": 1}),
        (
            ["set/stop/old", "set/stop/new", "set/go/one", "set/loose"],
            {"go": 1, "loose": 1, "stop": 2},
        ),
        (["7_0", "7_1", "12", "lane_1", "lane_2"], {"7": 2, "12": 1, "lane_1": 1, "lane_2": 1}),
        (["warning--dip--g1", "warning--dip--g2"], {"warning--dip": 2}),
        (["No_Known_Sign/a", "zone/a"], {"zone": 1, NO_KNOWN_SIGN: 1}),
    ],
)
def test_files_and_folders_name_the_classes(tmp_path, files, expected):
    found = classes_in(write_drawings(tmp_path, dict.fromkeys(files, "bar")))
    assert [(one.label.name, len(one.faces)) for one in found] == list(expected.items())


@pytest.mark.parametrize(
    ("files", "expected", "is_mixed"),
    [
        ("100_1=left 100_2=right 108=bar", "100_1 100_2 108", False),
        ("14_0=bar 14_1=arrow", "14", True),
        ("14_1=bar 14_2=bar", "14", False),
        ("520=bar 520_2=dotted 521=arrow", "520 520_2 521", False),
        ("14/14_1=bar 14/14_2=arrow 15/15_1=left", "14 15", True),
        ("warn/A1=left warn/A2=danger go/D1=bar go/D2=arrow", "A1 A2 D1 D2", False),
        ("new/A1=danger new/D1=arrow old/A1=danger old/D1=arrow", "A1 D1", False),
        ("stop/1=bar stop/2=arrow go/1=left go/2=danger", "go stop", True),
        ("stop/old=bar stop/new=arrow go/one=left", "go stop", True),
        ("stop/B1=bar stop/206=bar go/D1=arrow", "go stop", False),
        ("warn/bend/a=left warn/other/a=danger go/ahead/a=arrow", "ahead bend other", False),
    ],
)
def test_folders_and_numbers_do_not_join_different_signs_unnoticed(
    tmp_path, capsys, files, expected, is_mixed
):
    for stem, shape in (file.split("=") for file in files.split()):
        (tmp_path / stem).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"{stem}.svg").write_text(svg((SHAPES | BENDS | {"dotted": DOTTED})[shape]))
    assert [one.label.name for one in classes_in(tmp_path)] == expected.split()
    assert ("very unlike drawings" in capsys.readouterr().err) == is_mixed


@pytest.mark.parametrize(
    ("name", "body", "warning"),
    [
        ("a", SHAPES["bar"], None),
        ("a", SHAPES["speed limit 30"], "the font was replaced by DejaVu Sans in a.svg"),
        ("a", STROKES, "no plate was found in a.svg"),
        ("a", STROKES.replace("#000", "#d11"), None),  # a St Andrew's cross
        ("a", TWO_PLATES, "several separate plates will be learned as one sign in a.svg"),
        ("Test", SHAPES["bar"], "a class is named like a split: Test"),
    ],
)
def test_a_drawing_that_may_be_misread_gets_a_warning(tmp_path, capsys, name, body, warning):
    (tmp_path / f"{name}.svg").write_text(svg(body))
    classes_in(tmp_path)
    said = capsys.readouterr().err
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("paint", "is_round"),
    [('fill="#fff" stroke="#ddd"', True), ('fill="#fbfbfb"', True), ('fill="#fff"', False)],
)
def test_a_white_sign_on_a_white_page_keeps_its_plate(paint, is_round):
    page = '<rect width="100" height="100" fill="#fff"/>'
    face = face_of(svg(f'{page}<circle cx="50" cy="50" r="48" {paint}/>{STROKES}'))
    assert face.is_round == is_round and face.has_assumed_plate != is_round
    assert face.pixels[face.radius < 0.9, 3].min() > 254


@pytest.mark.parametrize(
    "marks", [STROKES, '<text y="50" font-size="20" fill="#15b">EXPO 2</text>']
)
def test_marks_alone_on_a_transparent_page_get_a_white_plate(marks):
    face = face_of(svg(marks))
    assert face.has_assumed_plate and np.median(face.pixels[face.radius < 0.9]) == 255
    assert face.pixels[face.radius < 0.9, 3].min() > 254


def test_a_large_folder_of_similar_signs_with_codes_is_a_family(tmp_path):
    write_drawings(tmp_path, {"D1": "arrow"})
    (tmp_path / "limits").mkdir()
    for number in range(9):
        mark = f'<circle cx="{30 + 5 * number}" cy="32" r="3"/>'
        (tmp_path / f"limits/C{number}.svg").write_text(svg(SHAPES["bar"] + mark))
    assert len(classes_in(tmp_path)) == 10


def test_one_drawing_under_two_names_gets_a_warning(tmp_path, capsys):
    (tmp_path / "b.svg").write_text(svg(SHAPES["bar"].replace("#d11", "#d51115")))
    (tmp_path / "d.svg").write_text(svg(DOTTED))
    classes_in(write_drawings(tmp_path, {"a": "bar", "c": "arrow"}))
    assert re.findall(r"(\w)\.svg looks just like (\w)", capsys.readouterr().err) == [("b", "a")]


@pytest.mark.parametrize("page", [(0, 0, 0, 0), (255, 255, 255, 255), (255, 255, 255, 0)])
@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_a_sign_is_cut_from_its_page(page, suffix):
    pixels = blue_disc(page if suffix == ".png" else (255, 255, 255, 255))
    face = read_face(cv2.imencode(suffix, pixels)[1].tobytes(), is_svg=False)
    assert face.is_round and list(face.colours) == [BLUE]
    assert face.pixels[len(face.pixels) // 2, face.pixels.shape[1] // 2].min() > 240


@pytest.mark.parametrize(
    "text",
    [
        svg(SHAPES["bar"], 'width="210mm" height="297mm"'),
        svg(SHAPES["bar"].replace('fill="#fff"', 'fill="none"')),
        svg(f'<defs><g id="a">{SHAPES["bar"]}</g></defs><use xlink:href="#a"/>'),
        svg(f'<a href="elsewhere.html">{SHAPES["bar"]}</a>'),
        svg("&all;", prologue=f"<!DOCTYPE svg [<!ENTITY all '{SHAPES['bar']}'>]>"),
        f'<svg viewBox="0 0 100 100">{SHAPES["bar"]}</svg>',
    ],
    ids=["large page", "hollow", "use", "link", "entity", "no namespace"],
)
def test_the_ways_that_editors_write_one_sign_give_one_face(text):
    assert abs(face_of(text).pixels - face_of(svg(SHAPES["bar"])).pixels).mean() < 5


def test_an_embedded_picture_and_text_are_drawn():
    picture = base64.b64encode(cv2.imencode(".png", blue_disc(0))[1]).decode()
    image = f'<image width="100" height="70" href="data:image/png;base64,{picture}"/>'
    assert BLUE in face_of(svg(image)).colours
    lettered, blank = (face_of(svg(body)).pixels for body in (SHAPES["speed limit 30"], RING))
    assert (abs(lettered - blank).max(axis=2) > 200).sum() > 200


NESTED = base64.b64encode(svg('<image href="other.png"/>').encode()).decode()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (svg(RING + '<image width="99" height="99" href="other.png"/>'), "loads 'other.png'"),
        (svg(RING + '<use xlink:href="other.svg#a"/>'), "loads 'other.svg#a'"),
        (svg(RING + '<filter id="f"><feImage href="other.png"/></filter>'), "loads 'other.png'"),
        (svg(RING + "<style>@import 'other.css';</style>"), "loads 'other.css'"),
        (svg(RING + '<rect fill="url(other.svg#p)"/>'), "loads 'other.svg#p'"),
        (svg(RING + f'<image href="data:image/svg+xml;base64,{NESTED}"/>'), "from outside"),
        (svg("&a;", prologue='<!DOCTYPE svg [<!ENTITY a SYSTEM "other.txt">]>'), "an entity"),
        (svg(RING)[:-20], "not well-formed"),
        ("", "not well-formed"),
        ("<html></html>", "<html>, not <svg>"),
        (svg(""), "draws nothing"),
        (svg('<rect width="100" height="100" fill="#fff"/>'), "blank"),
        (svg(RING, 'width="0" height="0"'), "cannot be drawn"),
        (svg("<g>" * 99 + RING + "</g>" * 99), "nested past"),
        (svg(RING + '<text y="50">止まれ</text>'), "turn its text into paths"),
    ],
)
def test_a_drawing_that_cannot_be_used_is_named_with_the_cause(tmp_path, text, cause):
    (tmp_path / "bad.svg").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"bad.svg: .*{re.escape(cause)}"):
        classes_in(tmp_path)


def test_folders_that_hold_no_classes_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no drawing"):
        classes_in(tmp_path)
    with pytest.raises(InputError, match="holds no drawing"):
        classes_in(write_drawings(tmp_path, {"no known sign": "bar"}))


def test_only_a_background_within_a_red_rim_turns_yellow():
    def is_yellow(shape, share):
        sign = make_sign(face_of(svg(SHAPES[shape])), [], share, np.random.default_rng(1))
        return Face.from_page(sign.clip(0, 255).astype(np.uint8)).paints[..., YELLOW].mean() > 0.1

    assert is_yellow("bar", 1) and is_yellow("danger", 1)
    assert not is_yellow("bar", 0) and not is_yellow("arrow", 1)


@pytest.mark.parametrize("seed", range(12))
def test_each_box_frames_its_own_sign_and_no_other(seed):
    rng = np.random.default_rng(seed)
    signs = []
    for number in range(12):
        magenta = np.array([255, 0, 255, 255]) * (number == seed) + (0, 0, 0, 255)
        plate = np.full((rng.integers(30, 97), 96, 4), magenta.clip(0, 255), np.float32)
        signs.append(plate.swapaxes(0, 1).copy() if number % 2 else plate)
    scene, boxes = compose_scene(np.full((HEIGHT, WIDTH, 3), 200, np.uint8), signs, rng)
    is_magenta = scene[..., ::2].min(axis=2) - scene[..., 1].astype(int) > 30
    _, parts = cv2.connectedComponents(is_magenta.astype(np.uint8))  # a pole may be magenta too
    own = parts[(boxes[seed][1] + boxes[seed][3]) // 2, (boxes[seed][0] + boxes[seed][2]) // 2]
    x, y, width, height = cv2.boundingRect((parts == own).astype(np.uint8))
    assert abs(np.subtract(boxes[seed], (x, y, x + width, y + height))).max() <= 3
    assert (iou(np.array(boxes), np.array(boxes)) > 0).sum() == len(boxes)
    assert np.min(boxes) >= 0 and (np.max(boxes, axis=0)[2:] <= (WIDTH, HEIGHT)).all()


@pytest.mark.slow
def test_scenes_are_the_same_on_any_cores_and_hold_every_class_equally_often(tmp_path, monkeypatch):
    classes = classes_in(write_drawings(tmp_path / "signs", list(SHAPES)))
    for name, cores, seed in (("a", 1, 0), ("b", 3, 0), ("c", 3, 1)):
        monkeypatch.setattr(scenes, "usable_cores", lambda cores=cores: cores)
        (tmp_path / name).mkdir()
        params = DrawingsParams(path=".", backgrounds=".", per_class=20, seed=seed)
        scenes.write_scenes(tmp_path / name, classes, [], params)
    a, b, c = ((tmp_path / name / "scenes.zip").read_bytes() for name in "abc")
    assert a == b != c
    with Tree(tmp_path / "a") as tree:
        entries = read_listing(tree).entries.values()
    assert Counter(c for entry in entries for _, c in entry.signs) == dict.fromkeys(range(4), 20)
    assert len({c for e in entries if e.official_split == "test" for _, c in e.signs}) == 4


def test_labelled_backgrounds_lose_their_signs_and_their_test_split(tmp_path):
    for split, level in (("train", 90), ("test", 200)):
        pixels = np.full((60, 80, 3), level, np.uint8)
        pixels[20:40, 30:50] = 255, 0, 0
        write_image(tmp_path / f"images/{split}/a.png", pixels)
        (label := tmp_path / f"labels/{split}/a.txt").parent.mkdir(parents=True)
        label.write_text("0 0.5 0.5 0.25 0.333\n")
    (photo,) = read_photos(tmp_path)
    assert abs(decode(photo).astype(int) - 90).max() < 4
    assert cut_photo([photo], 384, 480, np.random.default_rng(0)).shape == (384, 480, 3)
    assert len(read_photos(tmp_path / "images")) == 2
    (tmp_path / "images/test/a.png").write_bytes(b"no picture")
    with pytest.raises(InputError, match=r"a\.png: the file is cut off"):
        read_photos(tmp_path / "images")


def test_the_known_signs_have_distinct_names_and_mirror_each_other():
    by_code = {sign.code: sign for sign in known_signs()}
    names = [sign.name for sign in known_signs()]
    assert len(by_code) == len(set(names)) == len(names) >= 150
    assert {label.name for label in GERMAN} <= set(names) and sign_codes(names) == list(by_code)
    assert all(by_code[s.mirror].mirror == s.code for s in known_signs() if s.mirror)
    belgian = sign_codes([label.name for label in BELGIAN])
    assert belgian[21] == "regulatory--stop" and belgian[32] is None  # all speed limits in one


def test_the_known_signs_cover_the_listed_codes(real_data):
    with (real_data / "sign-codes.csv").open() as file:
        assert {row["code"] for row in csv.DictReader(file)} <= {s.code for s in known_signs()}


@pytest.fixture
def europe_folder(tmp_path, monkeypatch):
    """Empty files under all the listed names, each of which is read as one and the same drawing."""
    face = face_of(svg(SHAPES["bar"]))
    monkeypatch.setattr(catalogues, "load_face", lambda *_: face)
    for listed in catalogues.listed_classes("europe").values():
        for stem in listed.stems:
            (tmp_path / f"{stem}.svg").touch()
    return tmp_path


def europe_classes(folder):
    with Tree(folder) as tree:
        classes = catalogues.read_catalogue(tree, "europe")
    return [(one.label, len(one.faces), one.texts) for one in classes]


def test_europe_reads_its_listed_drawings_and_names_one_that_is_absent(europe_folder):
    names = [label.name for label, faces, _ in europe_classes(europe_folder) if faces]
    assert names == [*(sign.name for sign in known_signs()[:165]), NO_KNOWN_SIGN]
    (europe_folder / "PL_A_7.svg").unlink()
    with pytest.raises(InputError, match=r"has no PL_A_7\.svg"):
        europe_classes(europe_folder)


def test_a_new_sign_in_the_catalogue_leaves_europes_classes_unchanged(europe_folder, monkeypatch):
    before = europe_classes(europe_folder)
    first = known_signs()[0]
    new = first._replace(code="warning--kangaroos", name="kangaroos", mirror=first.code)
    monkeypatch.setattr(catalogues, "known_signs", lambda: (*known_signs(), new))
    assert europe_classes(europe_folder) == before
