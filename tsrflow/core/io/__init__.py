"""Files on disk: listing, atomic writes, packs, digests, text and locks."""
