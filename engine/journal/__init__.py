"""The paper journal: its file, and how a simulation is written to it and brought back."""
