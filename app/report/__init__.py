"""The HTML pages: one file each, which works offline."""
