"""The synchronous core: `Pipeline`, and the chain that each modality passes within it."""
