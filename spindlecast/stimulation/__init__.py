"""From the first signs of a spindle to a trigger: protocol, phase and safety, all on counts of samples."""
