"""One reader for price files, which works out how each was saved from the whole file."""
