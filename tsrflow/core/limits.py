"""The largest inputs that we read. All lie well above what cameras and labelling tools give."""

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

IMAGE_PIXELS = 120_000_000
IMAGE_BYTES = 512 * 2**20
ANNOTATION_BYTES = 256 * 2**20  # one CSV, JSON or text file
SMALL_ANNOTATION_BYTES = 8 * 2**20  # one image's XML, or a YAML file
NESTING = 64  # levels of JSON, XML, YAML or SVG
PACKED_BYTES = 4 * 2**30  # one pickle or Parquet file, and one Parquet row group unpacked
CLASSES = 10_000

ARCHIVE_MEMBERS = 2_000_000
ARCHIVE_BYTES = 256 * 2**30  # unpacked
EXPANSION = 200  # the largest ratio of unpacked to packed size
EXPANSION_FLOOR = 32 * 2**20  # what unpacks to less than this may have any ratio


def expands_too_much(packed: int, unpacked: int) -> bool:
    """Say whether data of these sizes in bytes looks like a decompression bomb."""
    return unpacked > max(EXPANSION_FLOOR, EXPANSION * packed)


def in_megabytes(size: int) -> str:
    """Format a size in bytes for a message, as in "256 MB"."""
    return f"{size / 2**20:,.0f} MB"
