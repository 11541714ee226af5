"""The flags that several commands share. None stands for "not given", so that a config file can fill it in."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(metavar: str, text: str, panel: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _switch(names: str, text: str, panel: str) -> Any:
    return typer.Option(names, help=text, rich_help_panel=panel, show_default=False)


INPUT, DETECTION, STIMULATION, OUTPUT = "Input", "Detection", "Stimulation", "Output"

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="Any format that MNE reads, XDF, text, CSV, or a live run's folder.")
]
Config = Annotated[Path | None, _flag("FILE.toml", "Settings under the names of these options. A flag wins.", INPUT)]
Modality = Annotated[
    list[str] | None, _flag("eeg|meg|both", "May repeat, to search side by side. Default: all.", INPUT)
]
Geometry = Annotated[Path | None, _flag("FILE.fif", "Sensor positions for an input without them.", INPUT)]
Montage = Annotated[str | None, _flag("NAME|FILE", "Positions for the EEG: one of MNE's montages, or a file.", INPUT)]
Channels = Annotated[str | None, _flag("A,B", "Use only these channels.", INPUT)]
Names = Annotated[
    str | None, _flag("A,B", "Names for all channels in their order, or for those without a label.", INPUT)
]
Sfreq = Annotated[float | None, _flag("HZ", "The sampling rate, if the input lacks it or has it wrong.", INPUT)]
Unit = Annotated[str | None, _flag("uV|mV|V", "The unit of the EEG, if the input lacks it or has it wrong.", INPUT)]
Duration = Annotated[float | None, _flag("S", "End after this many seconds of signal.", INPUT)]
LiveStream = Annotated[list[str] | None, _flag("NAME", "The LSL stream. May repeat, as for MEG and EEG.", INPUT)]
FileStream = Annotated[list[str] | None, _flag("NAME", "Which stream of an XDF file. May repeat.", INPUT)]
Wait = Annotated[float | None, _flag("S", "How long to wait for the stream to appear. Default: 15.", INPUT)]
Speed = Annotated[float | None, _flag("X", "Times real time. Default: as fast as possible.", INPUT)]
BlockMs = Annotated[float | None, _flag("MS", "Block length. It does not change the results.", INPUT)]

Band = Annotated[
    list[str] | None, _flag("fast|slow|sigma|mouse|LO-HI", "May repeat. Default: slow and fast.", DETECTION)
]
Detector = Annotated[
    str | None,
    _flag(
        "NAME",
        "unified (default), rhythm or mylonas; in a replay also mylonas-offline, piantoni, dehghani, matching-pursuit.",
        DETECTION,
    ),
]
Split = Annotated[float | None, _flag("HZ", "Spindles are slow below this, and else fast. Default: 12.", DETECTION)]
Head = Annotated[str | None, _flag("auto|none|template|FILE", "FILE: a prepared head, or an -inv.fif.", DETECTION)]
Annotation = Annotated[str | None, _flag("NAME|FILE", "The regions: 448, aparc, or an lh.NAME.annot.", DETECTION)]
Electrodes = Annotated[Path | None, _flag("FILE", "Positions of ECoG, depth or mouse electrodes.", DETECTION)]
Hypnogram = Annotated[Path | None, _flag("FILE", "Scored stages, in place of the sleep gate.", DETECTION)]
Offset = Annotated[
    float | None, _flag("S", "It begins this long after the first sample. Default: by the clocks.", DETECTION)
]
Epoch = Annotated[float | None, _flag("S", "The hypnogram's epoch length. Default: 30.", DETECTION)]
Stages = Annotated[str | None, _flag("N2,N3", "The stages to search. Default: N2,N3.", DETECTION)]
StageCodes = Annotated[str | None, _flag("5=W,...", "What a hypnogram's numbers mean; or yasa, rk, dreams.", DETECTION)]
Gate = Annotated[bool | None, _switch("--gate/--no-gate", "The sleep gate. Off for rodents and ECoG.", DETECTION)]
GateRule = Annotated[
    str | None, _flag("learnt|fixed", "Judge by the sleeper's own wake (default), or by fixed thresholds.", DETECTION)
]
Follow = Annotated[bool | None, _switch("--follow/--no-follow", "Follow the sleeper's own frequency.", DETECTION)]
Baseline = Annotated[Path | None, _flag("RUN", "An earlier run's baseline, in place of the warm-up.", DETECTION)]

Arm = Annotated[bool | None, _switch("--arm/--no-arm", "Send triggers. Default: only log them.", STIMULATION)]
Sensitivity = Annotated[
    float | None, _flag("0-1", "Higher is earlier, and more often wrong. Default: 0.5.", STIMULATION)
]
Phase = Annotated[float | None, _flag("DEG", "Aim at this phase; 0 is the positive peak.", STIMULATION)]
Latency = Annotated[float | None, _flag("S", "The stimulator's own delay. Default: 0.", STIMULATION)]
Target = Annotated[
    list[str] | None, _flag("GLOB", "Regions or channels, as 'precentral*-lh'. May repeat.", STIMULATION)
]
Allow = Annotated[str | None, _flag("arm,stage,test", "Orders to take over MQTT, beside disarm.", STIMULATION)]
Controls = Annotated[Path | None, _flag("RUN", "Repeat the orders that an earlier run was given.", STIMULATION)]

Markers = Annotated[bool | None, _switch("--markers/--no-markers", "The LSL marker stream. Default: on.", OUTPUT)]
Record = Annotated[bool | None, _switch("--record/--no-record", "Keep the raw signal. Default: on.", OUTPUT)]
Monitor = Annotated[bool | None, _switch("--monitor/--no-monitor", "Open the monitor's window too.", OUTPUT)]
Traces = Annotated[str | None, _flag("A,B", "The channels or regions that monitors can show.", OUTPUT)]
Out = Annotated[Path | None, _flag("DIR", "A new run folder. Default: one in ./runs.", OUTPUT)]
Broker = Annotated[
    str | None, _flag("URL|embedded|none", "The MQTT broker. Default: embedded when live, none in a replay.", OUTPUT)
]
BrokerUrl = Annotated[str, typer.Option(metavar="URL", help="The run's broker.")]
Login = Annotated[Path | None, _flag("FILE", "The broker's USER:PASSWORD. Default: from the environment.", OUTPUT)]
Ca = Annotated[Path | None, _flag("FILE", "The certificate that an mqtts:// broker's is signed by.", OUTPUT)]
Listen = Annotated[str | None, _flag("ADDRESS", "Open the embedded broker to other machines; needs a login.", OUTPUT)]
Bed = Annotated[str | None, _flag("NAME", "Topics are spindlecast/NAME/... Default: bed1.", OUTPUT)]

ANATOMY, SENSORS = "Anatomy (default: the template)", "Noise and cleaning"

Subject = Annotated[str | None, _flag("NAME", "A FreeSurfer subject; needs --trans.", ANATOMY)]
SubjectsDir = Annotated[Path | None, _flag("DIR", "Default: $SUBJECTS_DIR.", ANATOMY)]
Bem = Annotated[Path | None, _flag("FILE", "The subject's BEM. Default: that in its folder.", ANATOMY)]
Trans = Annotated[Path | None, _flag("FILE", "The subject's -trans.fif.", ANATOMY)]
Forward = Annotated[Path | None, _flag("FILE", "An existing -fwd.fif.", ANATOMY)]
Inverse = Annotated[Path | None, _flag("FILE", "An existing -inv.fif.", ANATOMY)]
Brain = Annotated[Path | None, _flag("FILE", "A mouse's brain volume or mesh.", ANATOMY)]
LabelVolume = Annotated[Path | None, _flag("FILE", "The mouse's regions.", ANATOMY)]
LabelNames = Annotated[Path | None, _flag("FILE", "Their names, as a table or JSON.", ANATOMY)]
Labels = Annotated[list[Path] | None, _flag("FILE|DIR", "MNE .label files as the regions. May repeat.", DETECTION)]
Method = Annotated[str | None, _flag("NAME", "MNE, dSPM (default), sLORETA, eLORETA or LORETA.", DETECTION)]
Lambda2 = Annotated[float | None, _flag("X", "The regularisation. Default: 0.1.", DETECTION)]
Bad = Annotated[str | None, _flag("A,B", "Channels that are bad, beside those marked.", SENSORS)]
Noise = Annotated[Path | None, _flag("FILE", "A rest or empty-room recording, or a -cov.fif.", SENSORS)]
NoiseBand = Annotated[str | None, _flag("LO-HI", "Filter that recording; the paper takes 100-140.", SENSORS)]
Sss = Annotated[bool, typer.Option("--sss", help="Fold SSS in, unless the MEG has had it.", rich_help_panel=SENSORS)]
Calibration = Annotated[Path | None, _flag("FILE", "SSS's fine calibration.", SENSORS)]
CrossTalk = Annotated[Path | None, _flag("FILE", "SSS's cross-talk file.", SENSORS)]
Heartbeat = Annotated[Path | None, _flag("FILE", "A rest recording, to project the heartbeat out.", SENSORS)]
