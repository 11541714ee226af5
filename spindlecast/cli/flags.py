"""The flags that several commands share. None stands for "not given", so that a config file can fill it in."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(metavar: str, text: str, panel: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


INPUT, DETECTION, OUTPUT = "Input", "Detection", "Output"

File = Annotated[Path, typer.Argument(metavar="FILE", help="Any format that MNE reads, XDF, text or CSV.")]
Config = Annotated[Path | None, _flag("FILE.toml", "Settings under the names of these options. A flag wins.", INPUT)]
Modality = Annotated[str | None, _flag("eeg|meg|both", "Which sensors. Default: all good EEG and MEG.", INPUT)]
Channels = Annotated[str | None, _flag("A,B", "Use only these channels.", INPUT)]
Sfreq = Annotated[float | None, _flag("HZ", "The sampling rate, if the input lacks it or has it wrong.", INPUT)]
Unit = Annotated[str | None, _flag("uV|mV|V", "The unit of the EEG, if the input lacks it or has it wrong.", INPUT)]
Duration = Annotated[float | None, _flag("S", "End after this many seconds of signal.", INPUT)]
LiveStream = Annotated[list[str] | None, _flag("NAME", "The LSL stream; `spindlecast streams` lists them.", INPUT)]
FileStream = Annotated[str | None, _flag("NAME", "Which stream of an XDF file.", INPUT)]
Wait = Annotated[float | None, _flag("S", "How long to wait for the stream to appear. Default: 15.", INPUT)]
Speed = Annotated[float | None, _flag("X", "Times real time. Default: as fast as possible.", INPUT)]
BlockMs = Annotated[float | None, _flag("MS", "Block length. It does not change the results.", INPUT)]

Band = Annotated[list[str] | None, _flag("fast|slow|sigma|LO-HI", "May repeat. Default: slow and fast.", DETECTION)]
Detector = Annotated[str | None, _flag("NAME", "mylonas (default), or for replay mylonas-offline.", DETECTION)]
Head = Annotated[str | None, _flag("auto|none|template|FILE", "FILE is an MNE -inv.fif. Default: auto.", DETECTION)]
Annotation = Annotated[Path | None, _flag("lh.NAME.annot", "The regions for an -inv.fif.", DETECTION)]
Hypnogram = Annotated[Path | None, _flag("FILE", "Scored stages. Without them all signal is searched.", DETECTION)]
Epoch = Annotated[float | None, _flag("S", "The hypnogram's epoch length. Default: 30.", DETECTION)]
Stages = Annotated[str | None, _flag("N2,N3", "The stages to search. Default: N2,N3.", DETECTION)]
StageCodes = Annotated[str | None, _flag("5=W,...", "What a hypnogram's numbers mean; or yasa, rk, dreams.", DETECTION)]

Out = Annotated[Path | None, _flag("DIR", "A new run folder. Default: one in ./runs.", OUTPUT)]
Broker = Annotated[
    str | None, _flag("URL|embedded|none", "The MQTT broker. Default: embedded when live, none in a replay.", OUTPUT)
]
Bed = Annotated[str | None, _flag("NAME", "Topics are spindlecast/NAME/... Default: bed1.", OUTPUT)]
