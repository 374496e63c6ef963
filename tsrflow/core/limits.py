"""The largest inputs that we read. All lie well above what cameras and labelling tools give."""

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

IMAGE_PIXELS = 120_000_000
IMAGE_BYTES = 512 * 2**20
ANNOTATION_BYTES = 256 * 2**20  # one CSV, JSON or text file
SMALL_ANNOTATION_BYTES = 8 * 2**20  # one image's XML, or a YAML file
NESTING = 64
PACKED_BYTES = 4 * 2**30  # one pickle or Parquet file, and one Parquet row group unpacked
CLASSES = 10_000

ARCHIVE_MEMBERS = 2_000_000
ARCHIVE_BYTES = 256 * 2**30  # unpacked
EXPANSION = 200  # unpacked over packed size, of anything larger than EXPANSION_FLOOR
EXPANSION_FLOOR = 32 * 2**20


def expands_too_much(packed: int, unpacked: int) -> bool:
    return unpacked > max(EXPANSION_FLOOR, EXPANSION * packed)


def in_megabytes(size: int) -> str:
    return f"{size / 2**20:,.0f} MB"
