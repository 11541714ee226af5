"""What a run leaves on disk: its tables, its description, and the baselines for the next nap."""
