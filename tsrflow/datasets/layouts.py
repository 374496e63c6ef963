"""Tell the known layouts apart, and read one."""

from types import ModuleType

from tsrflow.datasets import btsc, gtsdb, gtsrb, lisa
from tsrflow.datasets.delimited import decode_text
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.tree import Tree
from tsrflow.errors import InputError

# In the order in which they are tried: BelgiumTSC would also pass for GTSRB.
READERS: dict[str, ModuleType] = {"lisa": lisa, "gtsdb": gtsdb, "btsc": btsc, "gtsrb": gtsrb}


def read_listing(tree: Tree, layout: str | None = None) -> Listing:
    """Read the annotations in the given layout, or in the one that the files show."""
    found = next((name for name, reader in READERS.items() if reader.recognises(tree)), None)
    if found is None:
        raise InputError(
            f"{tree.path} holds no annotation file. Expected GT-*.csv or Train.csv (GTSRB, "
            "BelgiumTSC), gt.txt (GTSDB) or allAnnotations.csv (LISA)."
        )
    # Corrected BelgiumTSC tables look just like GTSRB's, so the user's word decides there.
    if layout not in (None, found) and (layout, found) != ("btsc", "gtsrb"):
        raise InputError(
            f"{tree.path} is laid out as {found}, not {layout}. "
            "Correct the data set's path or layout in params.yaml."
        )
    listing = READERS[layout or found].read(tree)
    _note_line_ends(tree, listing)
    return listing


def _note_line_ends(tree: Tree, listing: Listing) -> None:
    for name in tree.names:
        if name.lower().endswith((".csv", "gt.txt")):
            text = decode_text(tree.read(name))
            if "\r\n" in text:
                listing.findings.add("crlf_line_ends", name)
            # The only trace of a cut that leaves the last row looking whole.
            if not text.endswith(("\n", "\r")):
                listing.findings.add("no_final_line_end", name)
