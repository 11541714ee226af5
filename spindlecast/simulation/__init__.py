"""Simulated naps with known spindles."""
