"""Paper trading: the simulation on a live feed, with a journal."""
