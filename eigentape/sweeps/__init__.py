"""`eigentape sweep`: searches parameters, and says how much of the best result is luck."""
