"""Write samples as a data set, in layouts that labelling tools and tsrflow's readers accept."""

import json
import re
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from tsrflow.core.imaging.images import encode, read_image
from tsrflow.core.io.ownership import owned_folder
from tsrflow.core.io.storage import FORMAT, write_csv, writing
from tsrflow.inference.outputs.marks import ADVICE, MARK, SAVED_SET
from tsrflow.inference.outputs.names import safe_name
from tsrflow.inference.outputs.samples import Sample

_CROP_MARGIN = 0.1  # of the sign's size, as in GTSRB
# The readers would take a folder with such a name for a split, a class id or a plain container.
_MISLEADING_FOLDER = re.compile(r"train|test|val|dev|^(meta|data|images|imgs?|[0-9]+)$|\.", re.I)
# What the layouts call each split. CVAT calls a data set that has no splits "default".
_SUBSETS = {"train": "train", "validation": "val", "test": "test", None: "default"}


def write_layout(
    layout: str, folder: Path, samples: list[Sample], names: Sequence[str], overwrite: bool = False
) -> None:
    """Replace a folder with a data set.

    Args:
        layout: "yolo", "coco", "voc" or "crops".
        folder: Where to write it.
        samples: The pictures and their signs. Either all have a split or none has, and "crops"
            stores none. Ignore regions become crowds in COCO and difficult objects in VOC. The
            other layouts cannot store them.
        names: The model's class names, by id. All are listed in the data set, so that a label can
            be corrected to any of them.
        overwrite: Whether to replace the folder even if it holds the user's files or edits.
    """
    with (
        writing(folder),
        owned_folder(folder, SAVED_SET, advice=ADVICE, overwrite=overwrite) as scratch,
    ):
        _WRITERS[layout](scratch, samples, names)


class _Box(NamedTuple):
    """A sign or an ignore region in whole pixels, which every layout can store."""

    class_id: int
    score: float
    x1: int
    y1: int
    x2: int
    y2: int
    is_region: bool = False

    @property
    def width(self) -> int:
        return self.x2 - self.x1

    @property
    def height(self) -> int:
        return self.y2 - self.y1


def _boxes(sample: Sample) -> Iterator[_Box]:
    """Yield a sample's signs, clipped to the picture and at least one pixel large."""
    width, height = sample.size
    for sign in sample.signs:
        x1, y1, x2, y2 = map(round, sign.box)
        x1 = min(max(x1, 0), width - 1)
        y1 = min(max(y1, 0), height - 1)
        x2 = min(max(x2, x1 + 1), width)
        y2 = min(max(y2, y1 + 1), height)
        yield _Box(sign.class_id, sign.score, x1, y1, x2, y2)


def _boxes_and_regions(sample: Sample) -> Iterator[_Box]:
    yield from _boxes(sample)
    for corners, class_id in sample.regions:
        # COCO and VOC require a class. Any will do, since tsrflow ignores a region for all.
        yield _Box(class_id or 0, 1.0, *corners, is_region=True)


def _by_subset(samples: list[Sample]) -> dict[str, list[Sample]]:
    """Group the samples by what the layouts call their splits. There is at least one group."""
    subsets: dict[str, list[Sample]] = {}
    for sample in samples:
        subsets.setdefault(_SUBSETS[sample.split], []).append(sample)
    return subsets or {_SUBSETS[None]: []}


def _copy_pictures(folder: Path, samples: list[Sample]) -> None:
    folder.mkdir()
    for sample in samples:
        shutil.copyfile(sample.file, folder / sample.name)


def _write_lines(path: Path, lines: Sequence[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _write_yolo(folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    _copy_pictures(folder / "images", samples)
    (folder / "labels").mkdir()
    for sample in samples:
        lines = [_yolo_line(box, *sample.size) for box in _boxes(sample)]
        _write_lines(folder / "labels" / f"{sample.stem}.txt", lines)
    _write_lines(folder / "classes.txt", names)

    sources = {}
    for subset, members in _by_subset(samples).items():
        if subset != _SUBSETS[None]:
            # Lists keep the pictures in one folder, where Label Studio's converter looks for them.
            sources[subset] = f"{subset}.txt"
            _write_lines(folder / sources[subset], [f"./images/{one.name}" for one in members])
    sources.setdefault("train", "images")
    # Ultralytics refuses a data set that lacks this key.
    sources.setdefault("val", f"{sources['train']}  # there is no validation split")
    splits = [f"{subset}: {source}" for subset, source in sources.items()]
    # A JSON string is valid YAML, and its quotes keep a name such as `no` or `7` a string.
    entries = [f"  {i}: {json.dumps(name, ensure_ascii=False)}" for i, name in enumerate(names)]
    _write_lines(folder / "data.yaml", [*splits, "names:", *entries])


def _yolo_line(box: _Box, width: int, height: int) -> str:
    x = (box.x1 + box.x2) / 2 / width
    y = (box.y1 + box.y2) / 2 / height
    return f"{box.class_id} {x:.6f} {y:.6f} {box.width / width:.6f} {box.height / height:.6f}"


def _write_coco(folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    _copy_pictures(folder / "images", samples)
    (folder / "annotations").mkdir()
    for subset, members in _by_subset(samples).items():
        content = json.dumps(_coco_content(members, names))
        _write_lines(folder / "annotations" / f"instances_{subset}.json", [content])


def _coco_content(samples: list[Sample], names: Sequence[str]) -> dict[str, Any]:
    images = []
    annotations: list[dict[str, Any]] = []
    for image_id, sample in enumerate(samples, 1):
        width, height = sample.size
        images.append({"id": image_id, "file_name": sample.name, "width": width, "height": height})
        for box in _boxes_and_regions(sample):
            annotation = {
                "id": len(annotations) + 1,
                "image_id": image_id,
                "category_id": box.class_id + 1,
                "bbox": [box.x1, box.y1, box.width, box.height],
                "area": box.width * box.height,
                "segmentation": [],
                "iscrowd": int(box.is_region),
                "score": box.score,
            }
            annotations.append(annotation)
    return {
        "info": {"description": MARK, "version": str(FORMAT)},
        "licenses": [],
        "categories": [{"id": i, "name": name} for i, name in enumerate(names, 1)],
        "images": images,
        "annotations": annotations,
    }


def _write_voc(folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    _copy_pictures(folder / "JPEGImages", samples)
    (folder / "Annotations").mkdir()
    for sample in samples:
        width, height = sample.size
        root = Element("annotation")
        _add_children(root, folder="JPEGImages", filename=sample.name)
        _add_children(SubElement(root, "size"), width=width, height=height, depth=3)
        for box in _boxes_and_regions(sample):
            sign = SubElement(root, "object")
            _add_children(sign, name=names[box.class_id], truncated=0, difficult=int(box.is_region))
            # VOC counts pixels from 1, and its boxes include their last pixel.
            corners = SubElement(sign, "bndbox")
            _add_children(corners, xmin=box.x1 + 1, ymin=box.y1 + 1, xmax=box.x2, ymax=box.y2)
        indent(root)
        ElementTree(root).write(folder / "Annotations" / f"{sample.stem}.xml", encoding="utf-8")

    lists = folder / "ImageSets" / "Main"
    lists.mkdir(parents=True)
    for subset, members in _by_subset(samples).items():
        _write_lines(lists / f"{subset}.txt", [sample.stem for sample in members])
    # Without this file, Datumaro accepts only the 20 classes of the original VOC data set.
    _write_lines(folder / "dataset_meta.json", [json.dumps({"labels": list(names)})])


def _add_children(parent: Element, **texts: object) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = str(text)


def _write_crops(folder: Path, samples: list[Sample], names: Sequence[str]) -> None:
    class_folders = _class_folders(names)
    rows = []
    for sample in samples:
        if not sample.signs:
            continue
        pixels = read_image(sample.file)
        for number, box in enumerate(_boxes(sample), 1):
            margin = round(_CROP_MARGIN * max(box.width, box.height))
            top = max(box.y1 - margin, 0)
            left = max(box.x1 - margin, 0)
            crop = pixels[top : box.y2 + margin, left : box.x2 + margin]
            name = f"{class_folders[box.class_id]}/{sample.stem}.sign{number}.png"
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(encode(crop, ".png"))
            rows.append((name, box.class_id))
    _write_lines(folder / "classes.txt", names)
    # The readers do not take a single folder for a class, so a table has to say it.
    if len({class_id for _, class_id in rows}) == 1:
        write_csv(folder / "labels.csv", ["filename", "class_id"], rows)


def _class_folders(names: Sequence[str]) -> list[str]:
    """Return each class's folder: its name if that is suitable, or else its id."""
    uses = Counter(name.casefold() for name in names)
    folders = []
    for class_id, name in enumerate(names):
        is_unique = uses[name.casefold()] == 1
        is_suitable = name == safe_name(name) and not _MISLEADING_FOLDER.search(name)
        folders.append(name if is_unique and is_suitable else str(class_id))
    return folders


_WRITERS: dict[str, Callable[[Path, list[Sample], Sequence[str]], None]] = {
    "yolo": _write_yolo,
    "coco": _write_coco,
    "voc": _write_voc,
    "crops": _write_crops,
}
