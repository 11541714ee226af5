"""The default detector, which finds each spindle once and names it by its frequency."""
