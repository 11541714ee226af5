"""The command line: a module for each command. Each imports its work only when it runs, so that --help is quick."""

import atexit
import gc
import io
import os
import sys

from spindlecast.base.errors import InputError
from spindlecast.cli.importing import quickly


def main() -> None:
    # MNE's compiled helpers would save 4 s on each head, which is cached anyway, and cost 20 s on the first.
    os.environ.setdefault("MNE_USE_NUMBA", "false")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")

    atexit.register(gc.freeze)  # or Python spends a quarter of a second on a last collection
    with quickly():
        from spindlecast.cli.app import app

    try:
        app(prog_name="spindlecast")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
