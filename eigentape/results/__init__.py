"""What a run leaves behind: its summary, its tables and its folder."""
