"""The programs about a run: live and replayed runs, the demo, and what prepares, feeds, times or exports one."""
