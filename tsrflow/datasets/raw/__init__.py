"""The bytes of a data set: folders, zips, downloads, and the file formats within them."""
