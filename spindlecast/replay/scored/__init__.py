"""What people have scored: every reader gives rows on a stated clock, and `model.aligned` places them."""
