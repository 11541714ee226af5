"""Slow waves, found causally against the sleeper's own size, and their phase at each spindle."""
