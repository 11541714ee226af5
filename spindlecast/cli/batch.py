"""Carries out one command after another for a cohort's worker (`cohort/replayers.py`).

Each line of input is a command's arguments as JSON. An empty line of output says that it has succeeded, and a failure
ends the process.
"""

import json
import os
import sys

from spindlecast.cli import main


def serve() -> None:
    with os.fdopen(os.dup(sys.stdout.fileno()), "w") as answers, open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
        for line in sys.stdin:
            sys.argv[1:] = json.loads(line)
            try:
                main()
            except SystemExit as ending:
                if ending.code:
                    raise
            print(file=answers, flush=True)


if __name__ == "__main__":
    serve()
