"""`eigentape check`: looks for look-ahead, false skill and runs that do not repeat."""
