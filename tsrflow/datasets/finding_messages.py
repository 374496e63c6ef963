"""The wording of each finding. It is never stored, so rewording it reruns no stage."""

from collections.abc import Sequence

CODE_VERSION = 1

SHOWN_EXAMPLES = 3

# Each entry is a plural noun phrase, which is followed by the count and the examples.
_DESCRIPTIONS = {
    "attributes_ignored": "attributes and columns that were not used",
    "axes_swapped": "rows whose width and height, and x and y, were swapped back",
    "box_convention": "conventions in which the boxes were read; `--read bbox_format=` overrides "
    "them",
    "box_outside_image": "boxes left out because they are empty or reach outside their image",
    "box_with_two_classes": "rows left out because they give one box several classes",
    "boxes_clipped": "boxes that reached a little outside their image and were clipped to it",
    "boxes_ignored": "images used whole because their box is impossible",
    "boxes_without_class": "boxes with no class, which became ignore regions",
    "categories_merged": "boxes whose category has the name of another, with which it became one "
    "class",
    "class_differs_from_folder": "rows whose class was used, although their folder gives another",
    "class_out_of_range": "boxes left out because the data set does not define their class",
    "classes_named_like_splits": "classes that are named like a split; if one is no class, leave "
    "its folder out with `--read exclude=`",
    "columns_guessed": "tables with no header, whose columns were told from their values; `--read "
    "columns=` overrides them",
    "crlf_line_ends": "annotation files that end their lines with CRLF",
    "crop_folders_ignored": "images left out because they are in class folders beside the scenes",
    "crowds_ignored": "boxes around a crowd rather than one sign, which became ignore regions",
    "duplicate_images": "images with the same pixels as an earlier one",
    "empty_classes": "classes with no image in a split",
    "empty_files": "tables left out because they are empty",
    "few_tracks": "classes with fewer than 10 training tracks, whose scores will be noisy",
    "flagged_boxes": "boxes flagged as difficult, doubtful or ignored, which became ignore regions",
    "flagged_crops": "crops left out because they are flagged as difficult or ignored",
    "grey_images": "images with no colour",
    "guessed_encoding": "files whose encoding was guessed; if the word shown is wrong, give "
    "`--read encoding=NAME`, or save the file as UTF-8, or unpack the zip",
    "images_without_row": "images with no annotation row, whose folder gives the class",
    "images_without_signs": "scenes with no annotation row, which count as holding no sign",
    "inclusive_corners": "boxes whose inclusive corners were made half-open",
    "labels_in_separate_file": "test tables with no ClassId, whose labels came from another file",
    "links_cut": "images that may leak: they were not grouped with a similar image, because the "
    "group would have been too large to split",
    "missing_images": "annotated images that are absent",
    "mixed_tracks": "tracks that hold more than one class",
    "negative_sizes": "boxes with a negative width or height, whose corners were put in order",
    "nested_class_folders": "inner folders that were taken for the classes; for those around "
    "them, give `--read class_folder=outer`",
    "no_final_line_end": "annotation files that end in mid-line and may be cut off",
    "not_signs": "boxes that count as background because they are flagged as not a sign",
    "other_suffix": "rows whose file was found under another suffix",
    "outlines_as_boxes": "outlines that were read as the box around them; if they are a box and "
    "keypoints, give `--read bbox_format=cxcywh`",
    "panorama_boxes": "boxes across a panorama's seam, of which the wider part was kept",
    "parent_category": "categories left out because they are only the parent of all others",
    "predictions_ignored": "tasks whose predictions were left out because no person made them",
    "renamed_uploads": "images found under a name that differs from their upload's",
    "repeated_rows": "rows left out because they repeat an earlier one",
    "resized_images": "images whose size differs from the annotation's, whose boxes were scaled",
    "rows_out_of_order": "annotation files whose rows were sorted into class order",
    "rows_without_box": "rows left out because they give a scene a class but no box",
    "scores_ignored": "labels that were used whatever their score, although they may be a model's "
    "predictions",
    "several_annotations": "images annotated more than once; the ground truth or latest was used",
    "several_classes": "images left out because they have several classes and no boxes",
    "several_files": "labels of an image that is labelled elsewhere too; all were used, unless "
    "you leave a file out with `--read exclude=`",
    "several_uploads": "images left out because several uploads have their name",
    "shapes_ignored": "lines, points and other shapes left out because they give no box",
    "single_track_classes": "classes with one track, which cannot be both trained and scored",
    "split_conflicts": "images that are put both in the test split and in another, with the one "
    "that was used",
    "split_from_word": "images that count as test images only because a folder's name has such a "
    "word",
    "stale_path_prefix": "rows whose leading path does not exist here and was dropped",
    "tags_ignored": "whole-image classes left out because the data set has boxes",
    "tasks_unfinished": "tasks and annotations left out because they were skipped or not submitted",
    "test_split_leaks": "images of the publisher's test split that seem to have a copy or a "
    "nearby view in training, which inflates test scores",
    "thousands_separators": "boxes in which a number such as 1,024 was read as 1024",
    "track_numbers_restart": "track numbers that recur across classes, read as separate tracks",
    "uneven_tracks": "tracks of an unusual length",
    "unknown_splits": "values that name no split, and were ignored",
    "unlabelled_images": "images left out because they have no label",
    "unnamed_classes": "data sets with no list of class names, whose classes go by their numbers",
    "unread_annotations": "files left out that look like annotations, but are in another format",
    "unread_files": "files left out because they are of no known kind or split",
    "unread_pictures": "pictures left out because their format or suffix is not supported",
    "unreadable_images": "images that cannot be decoded",
    "validation_merged": "validation images that joined the training images, to be split by group",
}

# These findings change nothing that a user would want to check, so only `inspect` shows them.
HARMLESS = frozenset(
    {
        "crlf_line_ends",
        "inclusive_corners",
        "labels_in_separate_file",
        "parent_category",
        "rows_out_of_order",
        "track_numbers_restart",
    }
)


def render_message(code: str, count: int, examples: Sequence[str]) -> str:
    """Word a finding. A code with no wording of its own, such as a new reader's, is spelled out."""
    description = _DESCRIPTIONS.get(code, code.replace("_", " "))
    shown = list(examples[:SHOWN_EXAMPLES])
    if len(examples) > SHOWN_EXAMPLES:
        shown.append("...")
    return f"{description} ({count:,}): {', '.join(shown)}"
