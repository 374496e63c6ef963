"""Tables of labels, whatever their files and columns are called."""

import pytest

from tests.datasets.helpers import BOX, put, read, read_listing_at
from tsrflow.core.errors import InputError

# Far enough to the right that its size is not a corner, nor its corner a size.
RIGHT = 110, 70, 140, 110
IMAGES = dict.fromkeys(["frames/a.png", "frames/b.png"])
SIGNS = {"frames/a.png": [("stop", BOX)], "frames/b.png": [("dip", RIGHT)]}


def table(header, row):
    """Write the two signs, with `row` as the template of a line."""
    lines = [header] if header else []
    for source, [(label, (x1, y1, x2, y2))] in SIGNS.items():
        sizes = {"w": x2 - x1, "h": y2 - y1, "cx": (x1 + x2) / 2, "cy": (y1 + y2) / 2}
        corners = {"x1": x1, "y1": y1, "x2": x2, "y2": y2, "right": x2 - 1, "bottom": y2 - 1}
        lines.append(row.format(file=source[-5:], label=label, **sizes, **corners))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("filename,x_from,y_from,width,height,sign_class,sign_id", "{x1},{y1},{w},{h},{label},7"),
        ("Image,Left,Top,Width,Height,Label", "{x1},{y1},{w},{h},{label}"),
        ("file,x_center,y_center,w,h,class", "{cx},{cy},{w},{h},{label}"),
        ("file,class,y0,x0,y1,x1", "{label},{y1},{x1},{y2},{x2}"),
        ("file,bbox_x,bbox_y,bbox_width,bbox_height,label_name", "{x1},{y1},{w},{h},{label}"),
        ("file,class,bbox", '{label},"[{x1}, {y1}, {w}, {h}]"'),
        ("file,class,bbox", "{label},{x1} {y1} {x2} {y2}"),
        ("file,left,top,w,h,class", "{x2},{y1},-{w},{h},{label}"),
        ("", "{label},{x1},{y1},{x2},{y2}"),
        ("", "{x1},{y1},{x2},{y2},{label},0.9"),
        ("", "160,120,{x1},{y1},{x2},{y2},{label}"),
        ("Signs of May,,,,,,,", "160.0,120.0,{x1},{y1},{x2},{y2},{label}"),
    ],
)
def test_a_box_is_read_from_any_usual_columns(tmp_path, header, row):
    labelled, _ = read(tmp_path, IMAGES | {"full-gt.csv": table(header, "{file}," + row)})
    assert labelled == SIGNS
    assert read_listing_at(tmp_path).kind == "scenes"


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("file,class,u,v,du,dv", "{label},{x1},{y1},{w},{h}", "class,x1,y1,width,height"),
        ("file,class,u,v,width,height", "{label},{x1},{y1},{w},{h}", "class,x1,y1,width,height"),
        ("file,class,x1,y1,u,v", "{label},{x1},{y1},{x2},{y2}", "class,x1,y1,x2,y2"),
        ("file,class,rect", '{label},"({x1}, {y1}, {x2}, {y2})"', "class,bbox"),
        ("Bild,Nr,Art,a,b,c,d", "1,{label},{y1},{x1},{y2},{x2}", "-,class,y1,x1,y2,x2"),
    ],
)
def test_numbers_that_are_not_understood_are_refused_until_named(tmp_path, header, row, columns):
    files = IMAGES | {"signs.csv": table(header, "{file}," + row)}
    with pytest.raises(InputError, match=r"signs\.csv .*--read columns="):
        read(tmp_path, files)
    assert read(tmp_path, files, f"columns=file,{columns}")[0] == SIGNS


def test_numbers_that_cannot_be_a_box_are_only_reported(tmp_path):
    text = table("file,class,latitude,longitude,blur", "{file},{label},51.4,7.2,3")
    labelled, found = read(tmp_path, IMAGES | {"signs.csv": text})
    assert (labelled["frames/a.png"], found) == ([("stop", None)], {"attributes_ignored": 3})


def test_corners_in_the_wrong_order_are_not_turned_into_a_box(tmp_path):
    text = table("file,xmin,ymin,xmax,ymax,class", "{file},{x1},{y1},{w},{h},{label}")
    assert read(tmp_path, IMAGES | {"x.csv": text})[0]["frames/b.png"] == [
        ("dip", (110, 70, 30, 40))  # which ingesting leaves out, and a gate counts
    ]
    assert read(tmp_path, {}, "bbox_format=xywh")[0] == SIGNS


@pytest.mark.parametrize("header", ["", "file,x1,y1,x2,y2,class"])
def test_a_row_with_neither_class_nor_box_is_a_scene_with_no_sign(tmp_path, header):
    text = table(header, "{file},{x1},{y1},{x2},{y2},{label}") + "c.png,,,,,\n"
    labelled, found = read(tmp_path, IMAGES | {"x.csv": text, "frames/c.png": None})
    assert (labelled["frames/c.png"], found["images_without_signs"]) == ([], 1)


@pytest.mark.parametrize("name", ["gt.txt", "GroundTruth/groundtruth.txt", "labels/all.csv"])
def test_gtsdbs_rows_mean_the_same_under_any_name(tmp_path, name):
    text = table("", "{file};{x1};{y1};{right};{bottom};{label}")
    assert read(tmp_path, IMAGES | {name: text})[0] == SIGNS
    assert read_listing_at(tmp_path, "gtsdb").layout == read_listing_at(tmp_path).layout


def test_one_short_row_is_named_rather_than_the_whole_table_refused(tmp_path):
    text = 3 * table("", "{file};{x1};{y1};{x2};{y2};{label}") + "a.png;32;82;75;stop;\n"
    with pytest.raises(InputError, match=r"truth\.txt, line 7"):
        read(tmp_path, IMAGES | {"truth.txt": text})


@pytest.mark.parametrize("name", ["allAnnotations.csv", "mergedAnnotations.csv", "split1.txt"])
@pytest.mark.parametrize("title", ["Annotation tag", "class"])
def test_lisas_table_keeps_its_tracks_under_any_name(tmp_path, name, title):
    header = (
        f"Filename;{title};Upper left corner X;Upper left corner Y;Lower right corner X;"
        "Lower right corner Y;Occluded,On another road;Origin file;Origin frame number;Origin track"
    )
    text = table(header, "frames/{file};{label};{x1};{y1};{x2};{y2};0,0;v.avi;{x1};{label}.avi")
    assert read(tmp_path, IMAGES | {name: text.replace(";dip;", ";DIP;")})[0] == SIGNS
    listing = read_listing_at(tmp_path, "lisa")
    assert [one.track for one in listing.entries.values()] == ["v.avi/stop.avi", "v.avi/dip.avi"]


def test_rows_with_no_header_that_state_the_size_of_each_crop(tmp_path):
    files = {
        "SignTrain12Labels.txt": "a.png;160;120;6;6;154;114;0;\r\nb.png;160;120;5;7;150;110;1;",
        "SignTest3Labels.txt": "c.png;160;120;6;6;154;114;1;\r\n",
    }
    images = dict.fromkeys(["signs-train/a.png", "signs-train/b.png", "SIGNS-Test/c.png"])
    listing = read_listing_at(put(tmp_path, files | images))
    assert listing.kind == "crops"
    assert [(entry.official_split, *entry.signs) for entry in listing.entries.values()] == [
        ("test", ((6, 6, 154, 114), 1)),
        ("train", ((6, 6, 154, 114), 0)),
        ("train", ((5, 7, 150, 110), 1)),
    ]


@pytest.mark.parametrize("first_row", [",,,,,", ",,,,stop,0", "0,0,160,100,stop,1"])
def test_scenes_are_told_by_their_signs_whichever_row_comes_first(tmp_path, first_row):
    text = f"file,x1,y1,x2,y2,class,ignore\na.png,{first_row}\na.png,10,20,40,60,stop,0\n"
    assert read_listing_at(put(tmp_path, {"a.png": None, "x.csv": text})).kind == "scenes"
