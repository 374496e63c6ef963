"""Write a cascade in the XML format that `cv2.CascadeClassifier` loads."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from tsrflow.models.detectors.haar_cascade.cascade import Cascade

# OpenCV's tag for an item of a list.
_ITEM = "_"


def cascade_xml(cascade: Cascade) -> str:
    """Return the text of the XML file for a cascade with at least one stage."""
    storage = Element("opencv_storage")
    root = SubElement(storage, "cascade", type_id="opencv-cascade-classifier")
    width, height = cascade.size
    stump_counts = np.diff(cascade.ends, prepend=0)
    _add_children(root, stageType="BOOST", featureType="HAAR", height=height, width=width)
    _add_children(SubElement(root, "stageParams"), maxWeakCount=stump_counts.max())
    _add_children(SubElement(root, "featureParams"), maxCatCount=0)
    _add_children(root, stageNum=len(stump_counts))

    stages = SubElement(root, "stages")
    for count, end, threshold in zip(stump_counts, cascade.ends, cascade.thresholds, strict=True):
        stage = SubElement(stages, _ITEM)
        _add_children(stage, maxWeakCount=count, stageThreshold=f"{threshold:.9e}")
        learners = SubElement(stage, "weakClassifiers")
        for index in range(end - count, end):
            split, below, above = (f"{value:.9e}" for value in cascade.stumps[index])
            # A tree of one node: its two leaves, the index of its feature, and its threshold.
            _add_children(
                SubElement(learners, _ITEM),
                internalNodes=f"0 -1 {index} {split}",
                leafValues=f"{below} {above}",
            )

    features = SubElement(root, "features")
    for feature in cascade.features:
        rectangles = SubElement(SubElement(features, _ITEM), "rects")
        for x, y, across, down, weight in feature:
            if weight:
                SubElement(rectangles, _ITEM).text = f"{x} {y} {across} {down} {weight}."
    indent(storage)
    return f'<?xml version="1.0"?>\n{tostring(storage, encoding="unicode")}\n'


def _add_children(parent: Element, **children: object) -> None:
    for tag, text in children.items():
        SubElement(parent, tag).text = str(text)
