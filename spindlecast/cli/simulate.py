"""`spindlecast simulate`."""

from pathlib import Path
from typing import Annotated

import typer


def simulate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new .fif file; for EEG also .edf.")],
    duration: Annotated[float, typer.Option(min=10, help="Seconds.")] = 600.0,
    wake: Annotated[float | None, typer.Option(min=0, help="Seconds of wake before N2. Default: a tenth.")] = None,
    sfreq: Annotated[float, typer.Option(min=50, max=10_000, help="Hz.")] = 250.0,
    modality: Annotated[str, typer.Option(metavar="eeg|meg|both", help="64, 306, or 306 and 70 sensors.")] = "eeg",
    seed: Annotated[int, typer.Option(min=0, help="One seed always gives the same nap.")] = 0,
    focal: Annotated[
        bool, typer.Option("--focal", help="Small spindles anywhere, in a head unlike the template.")
    ] = False,
    head: Annotated[Path | None, typer.Option(metavar="FILE", help="Use this prepared head and its sensors.")] = None,
) -> None:
    """Write a simulated nap with known spindles, its truth table and its hypnogram."""
    from spindlecast.simulation.program import run_simulate

    run_simulate(out, duration, wake, sfreq, modality, seed, focal, head)
