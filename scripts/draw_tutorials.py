"""Draw the tutorials' pictures into docs/, from the simulated nap that they use. It needs Chromium."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from spindlecast.report.drawing import BLUE, STATUS_COLOURS, styled
from spindlecast.stream.mqtt.broker import free_port

DOCS = Path(__file__).resolve().parents[1] / "docs"


def spindlecast(words):
    subprocess.run([sys.executable, "-m", "spindlecast", *words.split()], check=True, stdout=subprocess.DEVNULL)


def keep(path, name):
    with Image.open(path) as shot:
        shot.convert("RGB").quantize().save(DOCS / name, optimize=True)


def photograph(html, name, height):
    (page := Path("shown.html").resolve()).write_text(html, encoding="utf-8")
    flags = [f"--disable-{part}" for part in ("gpu", "quic", "background-networking", "component-update", "sync")]
    flags += ["--headless", "--no-first-run", "--hide-scrollbars", *["--no-sandbox"] * (os.geteuid() == 0)]
    flags += [f"--user-data-dir={page.parent / 'browser'}", f"--window-size=1280,{height}", "--screenshot=shot.png"]
    subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True)
    keep("shot.png", name)


def monitor():
    port = free_port()
    playing = f"replay nap.edf --speed 12 --duration 480 --broker embedded:{port} --out watched"
    with subprocess.Popen([sys.executable, "-m", "spindlecast", *playing.split()], stdout=subprocess.DEVNULL):
        spindlecast(f"monitor --broker mqtt://127.0.0.1:{port} --screenshot shot2.png --after 30 --size 1400x800")
    keep("shot2.png", "first-nap.png")


def timeline():
    """The sent trigger whose phase error is the median one."""
    audit, events = (pd.read_csv(f"trial/{name}.tsv", sep="\t") for name in ("report/audit", "events"))
    hits = audit[(audit["status"] == "sent") & audit["in_spindle"]].sort_values("phase_error", key=abs)
    trigger = hits.iloc[len(hits) // 2]
    event = events.iloc[(events["peak"] - trigger["time"]).abs().argmin()]
    raw = mne.io.read_raw("nap.edf").pick("Cz").load_data().resample(1000)
    times = raw.times - event["start"]
    shown = (times > -0.4) & (times < event["detected_at"] - event["start"] + 0.25)
    figure = Figure((9.6, 3.2), layout="constrained")
    axes = figure.subplots()
    for edges, colour, label in (((0.5, 30), "0.6", "Cz"), ((11, 16), BLUE, "11-16 Hz")):
        axes.plot(times[shown], raw.copy().filter(*edges).get_data(units="uV")[0, shown], color=colour, label=label)
    axes.axvspan(0, event["end"] - event["start"], color="#eef1f5", zorder=0)
    marks = [
        ("1  onset", event["start"], "black", "right"),
        ("2  trigger sent", trigger["time"], "black", "right"),
        ("3  stimulus", trigger["stimulate_at"], STATUS_COLOURS["sent"], "left"),
        ("4  event listed", event["detected_at"], "black", "right"),
    ]
    for words, moment, colour, side in marks:
        axes.axvline(at := moment - event["start"], color=colour, linewidth=1)
        axes.text(at, 1.02, f" {words} \n {at:.2f} s ", ha=side, color=colour, transform=axes.get_xaxis_transform())
    axes.set(xlabel="Seconds from the onset of a simulated spindle", ylabel="µV")
    figure.legend(loc="outside right center")
    figure.savefig(DOCS / "timeline.png", dpi=110)


if __name__ == "__main__":
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        protocol = re.search(r"```toml\n(.*?)```", (DOCS / "first-study.md").read_text(encoding="utf-8"), re.S)[1]
        Path("study.toml").write_text(protocol, encoding="utf-8")
        spindlecast("simulate --out nap.edf --duration 900")
        spindlecast("replay nap.edf --hypnogram nap_hypnogram.tsv --out first")
        spindlecast("replay nap.edf --config study.toml --arm --out trial")
        spindlecast("report first")
        spindlecast("report trial")
        photograph(Path("first/report.html").read_text(encoding="utf-8"), "report.png", 820)
        html = Path("trial/report.html").read_text(encoding="utf-8")
        section = html[html.index('<h2 id="stimulation"') : html.index('<h2 id="signal-quality"')]
        photograph(html[: html.index("<body>")] + section, "audit.png", 1060)
        monitor()
        spindlecast("review first --screenshot shot3.png --size 1366x768")
        keep("shot3.png", "review.png")
        with styled():
            timeline()
