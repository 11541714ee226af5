"""What every part shares: blocks, messages, settings, stages, errors and the decoding of text."""
