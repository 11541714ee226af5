"""Opens each maker's format with the right one of MNE's readers, and mends what that reader gets wrong."""
