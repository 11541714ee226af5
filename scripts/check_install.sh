#!/usr/bin/env bash
# Installs the last commit as a wheel and from a git URL, each into a new environment, and runs the demo from each
# outside the checkout with empty caches. Run `make lint` or `make test` first, for .venv.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONDONTWRITEBYTECODE

git clone --quiet "$root" source
"$root/.venv/bin/python" -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
rm -rf source

check() {
    python3 -m venv "$1"
    "$1/bin/python" -m pip install --quiet --no-compile --constraint "$root/constraints.txt" "$2"
    SPINDLECAST_CACHE="$scratch/$1-cache" "$1/bin/spindlecast" demo --speed 20 --broker embedded:0 --out "$1-run" >"$1.log"
    events=$(grep -Ec -- '_[0-9]+-[lr]h' "$1-run/events.tsv")
    echo "$1: the demo ended with $events labelled events"
}

check wheel "$(echo dist/*.whl)" &
wheel=$!
status=0
check git "git+file://$root" &
wait $! || status=1
wait $wheel || status=1
exit $status
