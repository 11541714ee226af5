"""The sleep gate, and who says which stage the sleeper is in."""
