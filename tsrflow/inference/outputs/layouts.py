"""Samples as a data set, in the layouts that labelling tools import and that we read back."""

import json
import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from tsrflow.core.imaging.images import encode, read_image
from tsrflow.core.io.storage import FORMAT, atomic_folder, write_csv, writing
from tsrflow.inference.outputs.marks import MARK, mark_folder
from tsrflow.inference.outputs.names import safe_name
from tsrflow.inference.outputs.samples import Sample

_CROP_MARGIN = 0.1  # as GTSRB's
# Readers take such a folder for a split, for a class's id, or for a plain container.
_NO_CLASS_FOLDER = re.compile(r"train|test|val|dev|^(meta|data|images|imgs?|[0-9]+)$|\.", re.I)


def write_layout(layout: str, folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    """All of the model's classes are listed, so that a label can be corrected to any of them."""
    with writing(folder), atomic_folder(folder) as scratch:
        _WRITERS[layout](scratch, samples, names)
        mark_folder(scratch)


def _boxes(sample: Sample) -> Iterator[tuple[int, int, int, int, int]]:
    """The class, and corners in whole pixels, which all layouts can hold."""
    width, height = sample.size
    for sign in sample.signs:
        x1, y1, x2, y2 = map(round, sign.box)
        x1, y1 = min(max(x1, 0), width - 1), min(max(y1, 0), height - 1)
        yield sign.class_id, x1, y1, min(max(x2, x1 + 1), width), min(max(y2, y1 + 1), height)


def _copy_pictures(folder: Path, samples: list[Sample]) -> None:
    folder.mkdir()
    for sample in samples:
        shutil.copyfile(sample.file, folder / sample.name)


def _write_lines(path: Path, lines: Sequence[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _yolo(folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    _copy_pictures(folder / "images", samples)
    (folder / "labels").mkdir()
    for sample in samples:
        lines = []
        for class_id, x1, y1, x2, y2 in _boxes(sample):
            box = (x1 + x2) / 2, (y1 + y2) / 2, x2 - x1, y2 - y1
            shares = (f"{v / side:.6f}" for v, side in zip(box, 2 * sample.size, strict=True))
            lines.append(f"{class_id} {' '.join(shares)}")
        _write_lines(folder / "labels" / f"{sample.stem}.txt", lines)
    _write_lines(folder / "classes.txt", names)
    listed = [f"  {i}: {json.dumps(name, ensure_ascii=False)}" for i, name in enumerate(names)]
    _write_lines(folder / "data.yaml", ["train: images", "names:", *listed])


def _coco(folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    _copy_pictures(folder / "images", samples)
    images, signs = [], list[dict]()
    for number, sample in enumerate(samples, 1):
        width, height = sample.size
        images.append({"id": number, "file_name": sample.name, "width": width, "height": height})
        for (class_id, x1, y1, x2, y2), sign in zip(_boxes(sample), sample.signs, strict=True):
            ids = {"id": len(signs) + 1, "image_id": number, "category_id": class_id + 1}
            box = {"bbox": [x1, y1, x2 - x1, y2 - y1], "area": (x2 - x1) * (y2 - y1)}
            signs.append(ids | box | {"segmentation": [], "iscrowd": 0, "score": sign.score})
    content = {
        "info": {"description": MARK, "version": str(FORMAT)},
        "licenses": [],
        "categories": [{"id": i, "name": name} for i, name in enumerate(names, 1)],
        "images": images,
        "annotations": signs,
    }
    (folder / "annotations").mkdir()
    _write_lines(folder / "annotations" / "instances_default.json", [json.dumps(content)])


def _voc(folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    def add(parent: Element, **texts: object) -> Element:
        for tag, text in texts.items():
            SubElement(parent, tag).text = str(text)
        return parent

    _copy_pictures(folder / "JPEGImages", samples)
    (folder / "Annotations").mkdir()
    for sample in samples:
        root = add(Element("annotation"), folder="JPEGImages", filename=sample.name)
        add(SubElement(root, "size"), width=sample.size[0], height=sample.size[1], depth=3)
        for class_id, x1, y1, x2, y2 in _boxes(sample):
            sign = add(SubElement(root, "object"), name=names[class_id], truncated=0, difficult=0)
            add(SubElement(sign, "bndbox"), xmin=x1 + 1, ymin=y1 + 1, xmax=x2, ymax=y2)
        indent(root)
        ElementTree(root).write(folder / "Annotations" / f"{sample.stem}.xml", encoding="utf-8")


def _crops(folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    """A class whose name is no fit folder goes by its id, which classes.txt explains."""
    uses = Counter(name.casefold() for name in names)
    folders = [
        name
        if name == safe_name(name)
        and uses[name.casefold()] == 1
        and not _NO_CLASS_FOLDER.search(name)
        else str(class_id)
        for class_id, name in enumerate(names)
    ]
    rows = []
    for sample in filter(lambda one: one.signs, samples):
        pixels = read_image(sample.file)
        for number, (class_id, x1, y1, x2, y2) in enumerate(_boxes(sample), 1):
            pad = round(_CROP_MARGIN * max(x2 - x1, y2 - y1))
            crop = pixels[max(y1 - pad, 0) : y2 + pad, max(x1 - pad, 0) : x2 + pad]
            (folder / folders[class_id]).mkdir(exist_ok=True)
            rows.append((f"{folders[class_id]}/{sample.stem}.sign{number}.png", class_id))
            (folder / rows[-1][0]).write_bytes(encode(crop, ".png"))
    _write_lines(folder / "classes.txt", names)
    if len({class_id for _, class_id in rows}) == 1:  # one folder alone does not read as a class
        write_csv(folder / "labels.csv", ["filename", "class_id"], rows)


_WRITERS: dict[str, Callable[[Path, list[Sample], Sequence[str]], None]] = {
    "yolo": _yolo,
    "coco": _coco,
    "voc": _voc,
    "crops": _crops,
}
