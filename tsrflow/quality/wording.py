"""The words of the quality gates: what each check expects, and what to do if it fails.

Training depends on the bytes of the gates' stored reports. Those reports therefore hold only the
ids below, and any text here can be reworded without retraining a model.
"""

# Nothing here reaches a stage's outputs, so the fingerprints leave this module out.
CODE_VERSION = 1

# What is true when a check passes, by the check's id. Each text follows "Expected: ".
CLAIMS = {
    "columns_typed": "every column is present and has the right type",
    "columns_filled": "no required value is empty",
    "images_decode": "every image decodes",
    "images_exist": "every annotated image exists",
    "images_unique": "no two images are the same",
    "boxes_kept": "the share of boxes that are left out is at most max_left_out",
    "boxes_inside": "every box lies inside its image",
    "class_ids_known": "every class id is a known one",
    "copies_share_class": "copies of one sign have the same class",
    "classes_have_training_images": "every class has training images",
    "batch_labels_look_right": "no unusual share of the new images' labels looks wrong",
    "batch_brightness": "the new images are about as bright as the earlier ones",
    "batch_image_sizes": "the new images are about as large as the earlier ones",
    "batch_sign_sizes": "the new signs are about as large as the earlier ones",
    "batch_class_mix": "the new signs have about the same mix of classes as the earlier ones",
    "group_in_one_split": "no group is in two splits",
    "group_in_one_fold": "no group is in two folds",
    "splits_have_signs": "every split has signs",
    "classes_in_train": "every class is in the training split",
    "classes_in_validation": "every class is in the validation split",
    "classes_in_test": "every class is in the test split",
    "pixels_fit": "there is one uint8 image of the model's input shape per sample",
    "crops_not_blank": "no crop is blank",
    "test_crops_unseen": "no test crop is trained on",
}

# Advice for a failed check, by the advice's id. The check's `facts` fill the braces.
FIXES = {
    "ingest_again": "Ingest the data set again.",
    "split_again": "Run the split stage again.",
    "audit_again": "Run the audit stage again.",
    "replace_files": "Replace or remove those files.",
    "restore_files": "Restore those files, or set the data set's allow_missing.",
    "fix_annotations": "Fix those annotations.",
    "fix_or_leave_out": (
        "Fix those annotations, or raise the data set's max_left_out, which is {share:g}."
    ),
    "review_or_accept_batch": (
        "If an export has shifted the class numbers, export the labels again. To go through them, "
        "run `dvc repro review@{dataset}` and then `tsrflow review`. If they are right, set "
        "`accepted_batch: {batch}` under datasets.{dataset} in params.yaml."
    ),
    "drifted": "{description}",
    "random_strategy": "split.strategy is random, so leakage inflates the validation scores.",
    "add_groups": (
        "Outside the test split, the images form only {groups}. A class needs three groups to be "
        "in every split, so add pictures of other signs."
    ),
    "add_training_images": (
        "All images are in the test split, so nothing is left to train on. Add training images, "
        "or give `--read splits=ignore` (or `splits` in params.yaml) so that tsrflow splits these."
    ),
    "label_test_split": (
        "The test split has no labelled sign. Label its images, or remove them so that tsrflow "
        "makes a test split."
    ),
    "too_few_tracks": "These classes have too few groups, or the publisher's split lacks them.",
}
