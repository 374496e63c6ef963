"""Which of a data set's classes are which of a model's, or of another set's."""

import numpy as np

from tsrflow.core.labels import LabelSet
from tsrflow.datasets.store import Dataset
from tsrflow.inference.classes.lookup import same_classes
from tsrflow.inference.recognition.protocols import NO_CLASS


def ids_among(dataset: Dataset, labels: LabelSet) -> np.ndarray:
    """For each of the set's classes, its id among `labels`, or NO_CLASS."""
    return matching_ids(dataset.labels, labels, by_number=dataset.is_drawn)


def matching_ids(labels: LabelSet, known: LabelSet, by_number: bool) -> np.ndarray:
    """`by_number` suits drawings, which are often named by their class's id."""
    own, theirs = ([label.name for label in some] for some in (labels, known))
    ids = np.array([min(found, default=NO_CLASS) for found in same_classes(own, theirs)])
    numbers = {int(name): i for i, name in enumerate(theirs) if name.isdecimal()}
    numbers = numbers or {i: i for i in range(len(known))}
    for class_id, name in enumerate(own):
        if by_number and ids[class_id] == NO_CLASS and name.isdecimal():
            ids[class_id] = numbers.get(int(name), NO_CLASS)
    return ids


def ids_in_set(labels: LabelSet, dataset: Dataset) -> np.ndarray:
    """The reverse. Its last entry is NO_CLASS, so that NO_CLASS as an index maps to itself."""
    ids, among = np.full(len(labels) + 1, NO_CLASS), ids_among(dataset, labels)
    ids[among[among != NO_CLASS]] = np.flatnonzero(among != NO_CLASS)
    return ids
