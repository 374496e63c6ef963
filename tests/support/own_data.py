"""One small set of signs, written as each labelling tool would save it."""

import json
import pickle
from xml.sax.saxutils import escape, quoteattr

import cv2
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tsrflow.core.imaging.images import encode, write_image

NAMES = ["<b>=1+1", "=cmd $x$", "Straße", "train"]
WIDTH, HEIGHT = 160, 120


def scene(number):
    """Return the pixels, and each sign's class and box. Every fifth scene has no sign."""
    rng = np.random.default_rng(number)
    pixels = cv2.resize(rng.integers(60, 160, (5, 6, 3), np.uint8), (WIDTH, HEIGHT))
    signs = []
    for left in (10, 90)[: 0 if number % 5 == 4 else 2]:
        class_id = (number + left // 90) % len(NAMES)
        size = 2 * int(rng.integers(12, 22))
        x, y = left + int(rng.integers(16)), int(rng.integers(5, 70))
        middle = x + size // 2, y + size // 2
        cv2.circle(pixels, middle, size // 2, (200, 30, 30), -1, cv2.LINE_AA)
        cv2.circle(pixels, middle, size * 3 // 8, (240, 240, 240), -1, cv2.LINE_AA)
        origin = middle[0] - size // 5, middle[1] + size // 5
        cv2.putText(pixels, "AEOX"[class_id], origin, 0, size / 52, (0, 0, 0), 2, cv2.LINE_AA)
        signs.append((class_id, (x, y, x + size, y + size)))
    return pixels, signs


def scenes(count):
    for number in range(count):
        yield "test" if number % 3 == 2 else "train", f"img{number}", *scene(number)


def crops(count):
    for split, name, pixels, signs in scenes(count):
        for class_id, (x1, y1, x2, y2) in signs:
            yield split, f"{name}_{class_id}", cv2.resize(pixels[y1:y2, x1:x2], (32, 32)), class_id


def _write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def write_coco(folder, count):
    categories = [{"id": 3 * i + 1, "name": name} for i, name in enumerate(NAMES)]
    files = {
        s: {"images": [], "annotations": [], "categories": categories} for s in ("train", "test")
    }
    for number, (split, name, pixels, signs) in enumerate(scenes(count)):
        write_image(folder / f"{split}2026/{name}.png", pixels)
        files[split]["images"].append(
            {"id": number, "file_name": f"{name}.png", "width": WIDTH, "height": HEIGHT}
        )
        for class_id, (x1, y1, x2, y2) in signs:
            sign = {
                "image_id": number,
                "category_id": 3 * class_id + 1,
                "bbox": [x1, y1, x2 - x1, y2 - y1],
            }
            files[split]["annotations"].append(sign)
    for split, content in files.items():
        _write(
            folder / f"annotations/instances_{split}2026.json",
            json.dumps(content, indent=1, ensure_ascii=False),
        )


def write_yolo(folder, count):
    _write(folder / "data.yaml", f"names: {json.dumps(NAMES, ensure_ascii=False)}\n")
    for split, name, pixels, signs in scenes(count):
        write_image(folder / f"images/{split}/{name}.png", pixels)
        normalised = [
            (
                c,
                (x1 + x2) / 2 / WIDTH,
                (y1 + y2) / 2 / HEIGHT,
                (x2 - x1) / WIDTH,
                (y2 - y1) / HEIGHT,
            )
            for c, (x1, y1, x2, y2) in signs
        ]
        if signs:
            _write(
                folder / f"labels/{split}/{name}.txt",
                "".join("{} {:f} {:f} {:f} {:f}\n".format(*s) for s in normalised),
            )


def write_voc(folder, count):
    listed = {"train": "", "test": ""}
    for split, name, pixels, signs in scenes(count):
        write_image(folder / f"JPEGImages/{name}.png", pixels)
        listed[split] += f"{name}\n"
        objects = "".join(
            f"<object><name>{escape(NAMES[c])}</name>"
            f"<bndbox><xmin>{x1 + 1}</xmin><ymin>{y1 + 1}</ymin>"
            f"<xmax>{x2}</xmax><ymax>{y2}</ymax></bndbox></object>\n"
            for c, (x1, y1, x2, y2) in signs
        )
        size = f"<size><width>{WIDTH}</width><height>{HEIGHT}</height></size>"
        start = (
            f'<?xml version="1.0" encoding="utf-8"?>\n<annotation><filename>{name}.png</filename>'
        )
        _write(folder / f"Annotations/{name}.xml", f"{start}{size}\n{objects}</annotation>\n")
    for split, names in listed.items():
        _write(folder / f"ImageSets/Main/{split}.txt", names)


def write_box_table(folder, count):
    rows = ["filename,width,height,class,xmin,ymin,xmax,ymax,split"]
    for split, name, pixels, signs in scenes(count):
        if signs:
            write_image(folder / f"images/{name}.png", pixels)
        rows += [
            ",".join(map(str, (f"images/{name}.png", WIDTH, HEIGHT, NAMES[c], *box, split)))
            for c, box in signs
        ]
    _write(folder / "boxes.csv", "\n".join(rows) + "\n")


def write_named_folders(folder, count):
    for split, name, pixels, class_id in crops(count):
        write_image(folder / split / NAMES[class_id] / f"{name}.png", pixels)


def _write_names(path):
    _write(path, "ClassId,SignName\n" + "".join(f"{i},{name}\n" for i, name in enumerate(NAMES)))


def write_numbered_folders(folder, count):
    _write_names(folder / "labels.csv")
    for split, name, pixels, class_id in crops(count):
        write_image(folder / split.title() / f"{class_id:03}" / f"{name}.png", pixels)


def write_parquet(folder, count):
    features = {"info": {"features": {"label": {"names": NAMES, "_type": "ClassLabel"}}}}
    (folder / "data").mkdir(parents=True)
    for wanted in ("train", "test"):
        rows = [
            {"image": {"bytes": encode(pixels, ".png"), "path": None}, "label": class_id}
            for split, _, pixels, class_id in crops(count)
            if split == wanted
        ]
        table = pa.Table.from_pylist(rows, metadata={"huggingface": json.dumps(features)})
        pq.write_table(table, folder / f"data/{wanted}-00000-of-00001.parquet")


def write_udacity(folder, count, protocol=3):
    _write_names(folder / "signnames.csv")
    for wanted in ("train", "test"):
        images, labels = zip(
            *((p, c) for split, _, p, c in crops(count) if split == wanted), strict=True
        )
        content = {"features": np.array(images), "labels": np.array(labels, np.uint8)}
        _write(folder / f"{wanted}.p", pickle.dumps(content, protocol))


def _write_json(path, content):
    _write(path, json.dumps(content, indent=1, ensure_ascii=False))


def _corners(box):
    return dict(zip(("xmin", "ymin", "xmax", "ymax"), box, strict=True))


def write_cvat(folder, count):
    labels = "".join(f"<label><name>{escape(name)}</name></label>" for name in NAMES)
    images = ""
    for split, name, pixels, signs in scenes(count):
        write_image(folder / f"images/{split}/{name}.png", pixels)
        images += f'<image name="{name}.png" subset="{split}" width="{WIDTH}" height="{HEIGHT}">\n'
        for c, (x1, y1, x2, y2) in signs:
            corners = f'xtl="{x1}.20" ytl="{y1}" xbr="{x2}" ybr="{y2}"'
            images += f"<box label={quoteattr(NAMES[c])} {corners}/>\n"
        images += "</image>\n"
    meta = f"<meta><project><labels>{labels}</labels></project></meta>"
    _write(folder / "annotations.xml", f"<annotations>{meta}\n{images}</annotations>\n")


def write_labelme(folder, count):
    for split, name, pixels, signs in scenes(count):
        write_image(folder / f"{split}/{name}.png", pixels)
        shapes = [
            {"label": NAMES[c], "points": [box[2:], box[:2]], "shape_type": "rectangle"}
            for c, box in signs
        ]
        about = {"imagePath": f"{name}.png", "imageWidth": WIDTH, "imageHeight": HEIGHT}
        _write_json(folder / f"{split}/{name}.json", {"shapes": shapes, **about})


def studio_result(label, box):
    x1, y1, x2, y2 = (100 * v / size for v, size in zip(box, [WIDTH, HEIGHT] * 2, strict=True))
    value = {"x": x1, "y": y1, "width": x2 - x1, "height": y2 - y1, "rectanglelabels": [label]}
    return {"original_width": WIDTH, "original_height": HEIGHT, "value": value}


def write_label_studio(folder, count):
    tasks = []
    for split, name, pixels, signs in scenes(count):
        write_image(folder / f"{split}/{name}.png", pixels)
        annotation = {"result": [studio_result(NAMES[c], box) for c, box in signs]}
        data = {"image": f"/data/upload/3/0a1b2c3d-{name}.png"}
        tasks.append({"data": data, "annotations": [annotation]})
    _write_json(folder / "project-3.json", tasks)


def write_mtsd(folder, count):
    listed = {"train": "", "test": ""}
    for split, name, pixels, signs in scenes(count):
        write_image(folder / f"images/{name}.png", pixels)
        listed[split] += f"{name}\n"
        objects = [{"label": NAMES[c], "bbox": _corners(box)} for c, box in signs]
        content = {"width": WIDTH, "height": HEIGHT, "ispano": False, "objects": objects}
        _write_json(folder / f"annotations/{name}.json", content)
    for split, names in listed.items():
        _write(folder / f"splits/{split}.txt", names)


def write_tt100k(folder, count):
    images = {}
    for split, name, pixels, signs in scenes(count):
        write_image(folder / f"{split}/{name}.png", pixels)
        objects = [{"category": NAMES[c], "bbox": _corners(box)} for c, box in signs]
        images[name] = {"path": f"{split}/{name}.png", "objects": objects}
    _write_json(folder / "annotations.json", {"imgs": images, "types": NAMES})


def write_one_hot(folder, count):
    tables = dict.fromkeys(("train", "test"), f"filename, {', '.join(NAMES)}, Unlabeled\n")
    for split, name, pixels, class_id in crops(count):
        write_image(folder / split / f"{name}.png", pixels)
        tables[split] += f"{name}.png, {', '.join(str(int(c == class_id)) for c in range(5))}\n"
    for split, table in tables.items():
        _write(folder / split / "_classes.csv", table)


def write_parquet_boxes(folder, count, convert=lambda x1, y1, x2, y2: [x1, y1, x2 - x1, y2 - y1]):
    features = {"info": {"features": {"objects": {"feature": {"category": {"names": NAMES}}}}}}
    (folder / "data").mkdir(parents=True)
    for wanted in ("train", "test"):
        rows = [
            {
                "image": {"bytes": encode(pixels, ".png"), "path": None},
                "objects": {
                    "bbox": [convert(*box) for _, box in signs],
                    "category": [c for c, _ in signs],
                },
            }
            for split, _, pixels, signs in scenes(count)
            if split == wanted
        ]
        table = pa.Table.from_pylist(rows, metadata={"huggingface": json.dumps(features)})
        pq.write_table(table, folder / f"data/{wanted}-00000-of-00001.parquet")


# Each writer, the layout that it gives, and a file of annotations in it.
FORMS = {
    "coco": (write_coco, "coco", "annotations/instances_train2026.json"),
    "yolo": (write_yolo, "yolo", "labels/train/img0.txt"),
    "yolo names": (write_yolo, "yolo", "data.yaml"),
    "voc": (write_voc, "voc", "Annotations/img1.xml"),
    "box table": (write_box_table, "folders", "boxes.csv"),
    "named folders": (write_named_folders, "folders", None),
    "numbered folders": (write_numbered_folders, "folders", "labels.csv"),
    "parquet": (write_parquet, "parquet", "data/train-00000-of-00001.parquet"),
    "udacity": (write_udacity, "udacity", "train.p"),
    "cvat": (write_cvat, "cvat", "annotations.xml"),
    "labelme": (write_labelme, "labelme", "train/img1.json"),
    "label studio": (write_label_studio, "label_studio", "project-3.json"),
    "mtsd": (write_mtsd, "mtsd", "annotations/img1.json"),
    "tt100k": (write_tt100k, "tt100k", "annotations.json"),
    "one hot": (write_one_hot, "one_hot", "train/_classes.csv"),
    "parquet boxes": (write_parquet_boxes, "parquet", "data/train-00000-of-00001.parquet"),
}
