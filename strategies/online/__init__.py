"""The public statistics, which take in one bar at a time."""
