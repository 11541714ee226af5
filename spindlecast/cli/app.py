"""The commands and their options."""

import math
from pathlib import Path
from typing import Annotated

import typer

from spindlecast import __version__
from spindlecast.base.errors import InputError
from spindlecast.cli import flags

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"spindlecast {__version__}")
        raise typer.Exit


@app.callback()
def spindlecast(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Detects sleep spindles while they happen, and says where on the cortex they are.

    A research tool, not a medical device.
    """


@app.command()
def demo(
    out: flags.Out = None,
    broker: flags.Broker = None,
    speed: Annotated[float, typer.Option(min=0.1, max=100, help="Times real time.")] = 8.0,
    monitor: flags.Monitor = None,
) -> None:
    """Watch a simulated nap go over LSL, through the template head, and out over MQTT, all on this machine."""
    from spindlecast.runner.demo import run_demo

    run_demo(out, broker, speed, bool(monitor))


@app.command()
def check(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="A recording. Without one, give --stream.")
    ] = None,
    stream: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A live stream, or one in an XDF file.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="How much signal to measure. Default: 8 live, 60 of a file.")
    ] = None,
    write_config: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Write these settings as a new config file.")
    ] = None,
    wait: flags.Wait = None,
    config: flags.Config = None,
    modality: flags.Modality = None,
    channels: flags.Channels = None,
    names: flags.Names = None,
    geometry: flags.Geometry = None,
    montage: flags.Montage = None,
    sfreq: flags.Sfreq = None,
    unit: flags.Unit = None,
    band: flags.Band = None,
    head: flags.Head = None,
    annotation: flags.Annotation = None,
    electrodes: flags.Electrodes = None,
    hypnogram: flags.Hypnogram = None,
    hypnogram_offset: flags.Offset = None,
    epoch: flags.Epoch = None,
    stages: flags.Stages = None,
    stage_codes: flags.StageCodes = None,
    gate: flags.Gate = None,
) -> None:
    """Before anyone sleeps: which channels would be searched, how good they are, and what to change."""
    given = dict(locals())
    from spindlecast.check.program import run_check

    run_check(given.pop("file"), given.pop("config"), given.pop("duration"), given.pop("write_config"), given)


@app.command()
def run(
    stream: flags.LiveStream = None,
    wait: flags.Wait = None,
    duration: flags.Duration = None,
    config: flags.Config = None,
    modality: flags.Modality = None,
    channels: flags.Channels = None,
    names: flags.Names = None,
    geometry: flags.Geometry = None,
    montage: flags.Montage = None,
    sfreq: flags.Sfreq = None,
    unit: flags.Unit = None,
    band: flags.Band = None,
    split: flags.Split = None,
    detector: flags.Detector = None,
    head: flags.Head = None,
    annotation: flags.Annotation = None,
    electrodes: flags.Electrodes = None,
    hypnogram: flags.Hypnogram = None,
    hypnogram_offset: flags.Offset = None,
    epoch: flags.Epoch = None,
    stages: flags.Stages = None,
    stage_codes: flags.StageCodes = None,
    gate: flags.Gate = None,
    gate_rule: flags.GateRule = None,
    follow: flags.Follow = None,
    baseline: flags.Baseline = None,
    arm: flags.Arm = None,
    sensitivity: flags.Sensitivity = None,
    phase: flags.Phase = None,
    latency: flags.Latency = None,
    target: flags.Target = None,
    allow: flags.Allow = None,
    markers: flags.Markers = None,
    record: flags.Record = None,
    out: flags.Out = None,
    broker: flags.Broker = None,
    login: flags.Login = None,
    ca: flags.Ca = None,
    listen: flags.Listen = None,
    bed: flags.Bed = None,
    monitor: flags.Monitor = None,
    traces: flags.Traces = None,
) -> None:
    """Detect spindles in live LSL streams, until Ctrl-C or --duration."""
    given = dict(locals())
    from spindlecast.config.loading import load_options
    from spindlecast.runner.live import run_live

    run_live(load_options(given.pop("config"), given))


@app.command()
def replay(
    file: flags.File,
    speed: flags.Speed = None,
    block: flags.BlockMs = None,
    duration: flags.Duration = None,
    stream: flags.FileStream = None,
    config: flags.Config = None,
    modality: flags.Modality = None,
    channels: flags.Channels = None,
    names: flags.Names = None,
    geometry: flags.Geometry = None,
    montage: flags.Montage = None,
    sfreq: flags.Sfreq = None,
    unit: flags.Unit = None,
    band: flags.Band = None,
    split: flags.Split = None,
    detector: flags.Detector = None,
    head: flags.Head = None,
    annotation: flags.Annotation = None,
    electrodes: flags.Electrodes = None,
    hypnogram: flags.Hypnogram = None,
    hypnogram_offset: flags.Offset = None,
    epoch: flags.Epoch = None,
    stages: flags.Stages = None,
    stage_codes: flags.StageCodes = None,
    gate: flags.Gate = None,
    gate_rule: flags.GateRule = None,
    follow: flags.Follow = None,
    baseline: flags.Baseline = None,
    arm: flags.Arm = None,
    sensitivity: flags.Sensitivity = None,
    phase: flags.Phase = None,
    latency: flags.Latency = None,
    target: flags.Target = None,
    allow: flags.Allow = None,
    controls: flags.Controls = None,
    out: flags.Out = None,
    broker: flags.Broker = None,
    login: flags.Login = None,
    ca: flags.Ca = None,
    listen: flags.Listen = None,
    bed: flags.Bed = None,
    monitor: flags.Monitor = None,
    traces: flags.Traces = None,
) -> None:
    """Detect spindles in a recording, just as a live run would."""
    given = dict(locals())
    from spindlecast.runner.replay import run_replay

    run_replay(given.pop("file"), given.pop("config"), given)


@app.command()
def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    out: Annotated[Path, typer.Option(metavar="FILE.fif", help="A new file.")],
) -> None:
    """Write the signal of a run as FIF, with its gaps, events, triggers and markers as annotations."""
    from spindlecast.runner.export import run_export

    run_export(run, out)


@app.command()
def monitor(
    broker: flags.BrokerUrl = "mqtt://127.0.0.1:1883",
    login: flags.Login = None,
    ca: flags.Ca = None,
    bed: Annotated[str | None, typer.Option(metavar="NAME", help="Default: one that is running.")] = None,
    screenshot: Annotated[Path | None, typer.Option(metavar="PNG", help="Save a picture and exit.")] = None,
    after: Annotated[float, typer.Option(min=0, max=86400, metavar="S", help="When to take it.")] = 5.0,
    size: Annotated[str | None, typer.Option(metavar="WxH", help="The window's. Default: the screen's.")] = None,
) -> None:
    """Watch a run in a window: traces, cortex, the nap so far, its health, and the disarm button."""
    from spindlecast.monitor.launch import run_monitor
    from spindlecast.stream.mqtt.address import parse_url

    run_monitor(parse_url(broker, login, ca), bed, screenshot, after, size)


@app.command()
def stimulator(
    serial: Annotated[str | None, typer.Option(metavar="PORT", help="Fire a byte on this serial port.")] = None,
    byte: Annotated[int, typer.Option(min=1, max=255, help="Its value.")] = 1,
    pulse: Annotated[float, typer.Option(min=0, max=150, help="Ms until a zero byte follows; 0 for none.")] = 10.0,
    baud: Annotated[int, typer.Option(min=50)] = 115200,
    sound: Annotated[bool, typer.Option("--sound", help="Play 50 ms of pink noise.")] = False,
    volume: Annotated[float, typer.Option(min=0, max=1, help="Its peak, of full scale.")] = 0.1,
    latency: Annotated[float, typer.Option(min=0, max=1, help="Start the device so many seconds early.")] = 0.0,
    broker: flags.BrokerUrl = "mqtt://127.0.0.1:1883",
    login: flags.Login = None,
    ca: flags.Ca = None,
    bed: Annotated[str, typer.Option(metavar="NAME")] = "bed1",
    remote: Annotated[bool, typer.Option("--remote", help="The run is on another machine.")] = False,
    replays: Annotated[bool, typer.Option("--replays", help="Also fire for a replay, on the bench.")] = False,
    refractory: Annotated[
        float | None, typer.Option(min=0.2, metavar="S", help="The least time between stimuli, whatever a run asks.")
    ] = None,
    per_minute: Annotated[int | None, typer.Option(min=1, metavar="N", help="The most stimuli in a minute.")] = None,
    per_run: Annotated[int | None, typer.Option(min=1, metavar="N", help="The most stimuli for one run.")] = None,
) -> None:
    """Fire a device for each trigger of a bed, and report when it fired, until Ctrl-C."""
    from spindlecast.runner.latency import open_device, run_stimulator
    from spindlecast.stimulator.schedule import StimulusLimits
    from spindlecast.stream.mqtt.address import parse_url

    if not math.isfinite(latency + (refractory or 0)):
        raise InputError("--latency and --refractory must be finite. Give seconds.")
    address, limits = parse_url(broker, login, ca), StimulusLimits(refractory, per_minute, per_run)
    device = open_device(serial, baud, byte, pulse, sound, volume)
    run_stimulator(device, address, bed, limits, latency, remote, replays)


@app.command()
def latency(
    stream: flags.LiveStream = None,
    wait: flags.Wait = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help="How long to measure. Default: 20.")] = None,
    config: flags.Config = None,
    channels: flags.Channels = None,
    head: flags.Head = None,
    broker: flags.Broker = None,
    login: flags.Login = None,
    ca: flags.Ca = None,
) -> None:
    """Measure the delay from a sample to a subscriber, with your own stream, settings and broker."""
    given = dict(locals())
    from spindlecast.runner.latency import run_latency

    run_latency(given.pop("config"), given)


@app.command()
def prepare(
    out: Annotated[
        Path, typer.Option(metavar="HEAD", help="A new file, such as anna.head; the picture goes beside it.")
    ],
    file: Annotated[Path | None, typer.Argument(metavar="FILE", help="A recording with the sensors.")] = None,
    stream: flags.LiveStream = None,
    wait: flags.Wait = None,
    names: flags.Names = None,
    geometry: flags.Geometry = None,
    montage: flags.Montage = None,
    sfreq: flags.Sfreq = None,
    modality: flags.Modality = None,
    channels: flags.Channels = None,
    bad: flags.Bad = None,
    method: flags.Method = None,
    lambda2: flags.Lambda2 = None,
    annotation: flags.Annotation = None,
    labels: flags.Labels = None,
    subject: flags.Subject = None,
    subjects_dir: flags.SubjectsDir = None,
    bem: flags.Bem = None,
    trans: flags.Trans = None,
    forward: flags.Forward = None,
    inverse: flags.Inverse = None,
    electrodes: flags.Electrodes = None,
    brain: flags.Brain = None,
    label_volume: flags.LabelVolume = None,
    label_names: flags.LabelNames = None,
    noise: flags.Noise = None,
    noise_band: flags.NoiseBand = None,
    sss: flags.Sss = False,
    calibration: flags.Calibration = None,
    cross_talk: flags.CrossTalk = None,
    heartbeat: flags.Heartbeat = None,
) -> None:
    """Build a head for the sensors of a recording or of live streams, and a picture to check it by."""
    given = dict(locals())
    from spindlecast.runner.prepare import run_prepare

    run_prepare(given.pop("out"), given.pop("file"), given.pop("bad"), given)


@app.command()
def play(
    file: flags.File,
    name: Annotated[
        str | None, typer.Option(help="The stream's name. Default: the file's, without its suffix.")
    ] = None,
    speed: Annotated[float, typer.Option(help="Times real time.")] = 1.0,
    wait: Annotated[float, typer.Option(help="Begin after this many seconds even without a receiver.")] = 15.0,
    stream: flags.FileStream = None,
    sfreq: flags.Sfreq = None,
    unit: flags.Unit = None,
) -> None:
    """Send a recording out as an LSL stream."""
    from spindlecast.config.loading import load_options
    from spindlecast.runner.play import run_play

    options = load_options(None, {"speed": speed, "wait": wait, "stream": stream, "sfreq": sfreq, "unit": unit})
    run_play(file, name or file.stem, options)


@app.command()
def streams(wait: Annotated[float, typer.Option(min=0.1, max=600, help="Seconds to look.")] = 2.0) -> None:
    """List the LSL streams, their channels and units."""
    from spindlecast.runner.live import list_streams

    list_streams(wait)


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new .fif file; for EEG also .edf.")],
    duration: Annotated[float, typer.Option(min=10, help="Seconds.")] = 600.0,
    wake: Annotated[float | None, typer.Option(min=0, help="Seconds of wake before N2. Default: a tenth.")] = None,
    sfreq: Annotated[float, typer.Option(min=50, max=10_000, help="Hz.")] = 250.0,
    modality: Annotated[str, typer.Option(metavar="eeg|meg|both", help="64, 306, or 306 and 70 sensors.")] = "eeg",
    seed: Annotated[int, typer.Option(min=0)] = 0,
    focal: Annotated[
        bool, typer.Option("--focal", help="Small spindles anywhere, in a head unlike the template.")
    ] = False,
    head: Annotated[Path | None, typer.Option(metavar="FILE", help="Use this prepared head and its sensors.")] = None,
) -> None:
    """Write a simulated nap with known spindles, its truth table and its hypnogram."""
    from spindlecast.simulation.program import run_simulate

    run_simulate(out, duration, wake, sfreq, modality, seed, focal, head)


@app.command()
def score(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    marks: Annotated[Path, typer.Argument(metavar="MARKS", help="Onsets and durations in seconds, or another run.")],
    table: Annotated[
        str | None, typer.Option(metavar="spindles|events", help="Default: events with a head, else spindles.")
    ] = None,
    band: Annotated[str | None, typer.Option(help="Count only this band.")] = None,
    modality: Annotated[str | None, typer.Option(help="Which, of a run that searched several.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Precision, recall, F1 and delay of a run, against marks or another run."""
    from spindlecast.analysis.scoring import score_run
    from spindlecast.cli.score import show_note, show_score

    show_score(score_run(run, marks, table, band, modality, show_note), json)


@app.command()
def report(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The signal of a live run, or a recording that has moved.")
    ] = None,
) -> None:
    """Write RUN/report.html, with the measures of five papers and an audit of the triggers, and its tables."""
    from spindlecast.cohort.program import run_report

    run_report(run, recording)


@app.command()
def cohort(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILES...", help="Recordings, a table of them, or a BIDS folder.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or that of a cohort to go on with.")],
    sweep: Annotated[list[str] | None, typer.Option(metavar="NAME=A,B", help="Try each value. May repeat.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler. Default: a local one.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=0, help="Of the local cluster; 0 for none. Default: one a core.")
    ] = None,
    config: flags.Config = None,
    modality: flags.Modality = None,
    channels: flags.Channels = None,
    montage: flags.Montage = None,
    sfreq: flags.Sfreq = None,
    unit: flags.Unit = None,
    band: flags.Band = None,
    split: flags.Split = None,
    detector: flags.Detector = None,
    head: flags.Head = None,
    epoch: flags.Epoch = None,
    stages: flags.Stages = None,
    stage_codes: flags.StageCodes = None,
    gate: flags.Gate = None,
    gate_rule: flags.GateRule = None,
    arm: flags.Arm = None,
    sensitivity: flags.Sensitivity = None,
    phase: flags.Phase = None,
    latency: flags.Latency = None,
    target: flags.Target = None,
) -> None:
    """Replay many recordings, with one or many settings, and give the group's tables and statistics."""
    given = dict(locals())
    from spindlecast.cohort.program import run_cohort

    settings = {
        name: given[name] for name in given.keys() - {"files", "out", "sweep", "scheduler", "workers", "config"}
    }
    run_cohort(files, out, sweep or [], scheduler, workers, config, settings)
