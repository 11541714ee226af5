import shutil
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from spindlecast import InputError
from spindlecast.cohort.jobs import plan_jobs
from spindlecast.cohort.recordings import find_recordings
from spindlecast.stream.mqtt.broker import free_port
from tests.stream.parts import ended, listening, wait_until
from tests.support import COMMAND, column, save_fif, sleep_signal, table

OPTIONS = ["--no-gate", "--band", "fast"]


@pytest.fixture
def listing(tmp_path):
    """Three sleepers with two naps each and a density of their own, and a file that is no recording."""
    rows = ["File;Subject;Marks"]
    for number in range(6):
        onsets = np.arange(33, 88, (4, 6, 10)[number // 2])
        save_fif(
            tmp_path / f"nap{number}_raw.fif", sleep_signal(50, 90, onsets, n_channels=2, seed=number), 50, ["C3", "C4"]
        )
        np.savetxt(tmp_path / f"marks{number}.txt", np.column_stack([onsets, np.full(len(onsets), 1.2)]))
        rows.append(f"nap{number}_raw.fif;{number // 2:03};marks{number}.txt")
    (tmp_path / "broken.edf").write_text("no recording")
    (tmp_path / "naps.csv").write_text("\n".join([*rows, "broken.edf;003;"]), encoding="utf-16")
    return tmp_path / "naps.csv"


@pytest.mark.long
def test_a_scheduler_that_loses_a_worker_gives_the_tables_of_one_process(listing, start, cli):
    said = cli("cohort", listing, "--out", "alone", "--workers", 0, *OPTIONS, expect=1)
    assert "broken.edf cannot be read" in said.err and "6 of 7" in said.out
    assert column("alone/icc.tsv", "icc")[0] > 0.9 and min(column("alone/triggers.tsv", "f1")) > 0.9
    assert {row["subject"] for row in table("alone/density.tsv")} == {"000", "001", "002"}
    page = Path("alone/report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("3 subject(s)", "broken.edf cannot be read", "at each electrode", "ICC (95"))
    assert "only one modality" in table("alone/modality_model.tsv")[0]["not_measured"]

    address, dask = f"127.0.0.1:{(port := free_port())}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start(*dask, "scheduler", "--port", port, *local)
    wait_until(lambda: listening(port))
    workers = [start(*dask, "worker", address, "--nthreads", 1, "--no-nanny", *local) for _ in range(2)]
    cohort = start(*COMMAND, "cohort", listing, "--out", "shared", "--scheduler", address, *OPTIONS)
    replays = wait_until(psutil.Process(workers[0].pid).children)
    workers[0].kill()
    replays[0].kill()
    ended(cohort, expect=1)
    tables = sorted(path.name for path in Path("alone").glob("*.tsv"))
    assert len(tables) == 12 and all(
        Path("shared", name).read_bytes() == Path("alone", name).read_bytes() for name in tables
    )

    shutil.rmtree(next(Path("alone/runs").glob("nap3*")))
    assert "5 are done already" in cli("cohort", listing, "--out", "alone", "--workers", 0, *OPTIONS, expect=1).out
    assert Path("shared/density.tsv").read_bytes() == Path("alone/density.tsv").read_bytes()


@pytest.mark.long
def test_a_sweep_on_the_local_cluster_beside_scripts_of_the_lab(listing, start, tmp_path):
    for name in ("signal", "random", "json", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a script of the lab was imported')")
    said = ended(
        start(*COMMAND, "cohort", "nap0_raw.fif", "--out", "swept", "--sweep", "sensitivity=0.2,0.7", *OPTIONS)
    )
    cautious, eager = column(tmp_path / "swept/settings.tsv", "delay")
    assert eager < cautious and "sensitivity=0.7" in said and said.count("Warning") == said.count("No N2")
    assert 'id="sweeps"' in (tmp_path / "swept/report.html").read_text(encoding="utf-8")


def test_a_bids_folder_gives_subjects_sessions_and_stages(tmp_path):
    names = [
        "sub-01/ses-a/eeg/sub-01_ses-a_task-nap_eeg.edf",
        "sub-01/ses-a/eeg/sub-01_ses-a_task-nap_eeg.json",
        "sub-02/meg/sub-02_task-nap_split-01_meg.fif",
        "sub-02/meg/sub-02_task-nap_split-02_meg.fif",
        "sub-02/meg/sub-02_acq-crosstalk_meg.fif",
        "sub-emptyroom/meg/sub-emptyroom_task-noise_meg.fif",
        "derivatives/sub-03/eeg/sub-03_task-nap_eeg.edf",
    ]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "sub-01/ses-a/eeg/sub-01_ses-a_task-nap_events.tsv").write_text("onset\tduration\tstage\n0\t30\tN2\n")
    (tmp_path / "sub-02/meg/sub-02_task-nap_events.tsv").write_text("onset\tduration\ttrial_type\n0\t1\ttone\n")
    found = [(found.subject, found.session, bool(found.hypnogram)) for found in find_recordings([tmp_path])]
    assert found == [("01", "a", True), ("02", "", False)]


@pytest.mark.long
def test_a_changed_file_or_setting_is_done_again_and_wrong_calls_are_refused(listing, tmp_path, cli):
    def folders(*sweep):
        return [job.folder for job in plan_jobs(find_recordings([listing]), None, {}, sweep, tmp_path)]

    before = folders()
    save_fif(tmp_path / "new_raw.fif", sleep_signal()).replace(tmp_path / "nap1_raw.fif")
    assert [a != b for a, b in zip(before, folders(), strict=True)] == [False, True] + [False] * 5
    assert len(set(folders("refractory=1,2", "band=fast,9-11"))) == 28
    for sweep in ("colour=1", "sensitivity", "sensitivity=7"):
        with pytest.raises(InputError, match=r"sweep|sensitivity"):
            folders(sweep)
    assert "other than a cohort" in cli("cohort", listing, "--out", ".", expect=2).err
    (tmp_path / "empty").mkdir()
    assert "no recordings" in cli("cohort", "empty", "--out", "new", expect=2).err
