import os
import sys

# `python -m` has put the working folder first, where a lab's signal.py would hide Python's own.
if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):  # noqa: PTH109, PTH120
    sys.path.append(sys.path.pop(0))

from spindlecast.cli import main

main()
