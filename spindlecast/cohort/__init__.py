"""Many recordings: finding them, replaying them on dask, and the group's tables."""
