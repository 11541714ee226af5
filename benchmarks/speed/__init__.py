"""Speed at the paper's size, beside peers and the machine's limit. `__main__` has the command."""
