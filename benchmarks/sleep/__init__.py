"""Default settings on real sleep of many sleepers: python -m benchmarks.sleep DATA_FOLDER [PART ...]"""
