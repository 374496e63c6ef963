"""From a reader's listing to stored tables and packed pixels."""
