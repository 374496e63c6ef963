"""Where the bytes of a data set come from: folders, zips, downloads, text and pickles."""
