"""LSL: finding and reading streams, and sending signal and markers."""
