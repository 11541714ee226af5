"""Pictures of brain and scalp, drawn with numpy alone, for the monitor and the report."""
