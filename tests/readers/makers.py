"""Writes three channels in each maker's format: with the maker's own library where there is one, else by its layout.

Each function takes a folder and gives the path to open. The lab's clock shows START, and is an hour ahead of UTC.
"""

import struct
from datetime import datetime, timedelta, timezone

import edfio
import numpy as np
from scipy.io import savemat

NAMES, RATE, GAIN = ["C3", "Cz", "C4"], 200, 0.125  # the last in µV for a count
START = datetime(2021, 3, 14, 23, 58, tzinfo=timezone(timedelta(hours=1)))
_TIMES = np.arange(2560) / RATE
COUNTS = np.round([(150 + 50 * n) * np.sin(2 * np.pi * (2.1 + n) * _TIMES) for n in range(3)]).astype(int)
MICROVOLTS = COUNTS * GAIN
N = COUNTS.shape[1]


def packed(size, *fields):
    """Zeros, with each (place, format, value, ...) written in."""
    block = bytearray(size)
    for place, form, *values in fields:
        struct.pack_into(form, block, place, *values)
    return bytes(block)


def written(path, *parts):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(b"".join(part.encode() if isinstance(part, str) else part for part in parts))
    return path


def frames(values, kind):
    return values.T.astype(kind).tobytes()


def rec(folder):
    signals = [
        edfio.EdfSignal(np.resize(values, 13 * RATE), RATE, label=name, physical_dimension="uV")
        for name, values in zip(NAMES, MICROVOLTS, strict=True)
    ]
    edfio.Edf(signals, recording=edfio.Recording(startdate=START.date()), starttime=START.time()).write(
        folder / "a.REC"
    )
    return folder / "a.REC"


def neuroscan(folder, kind="<i2", stated=N, date=f"{START:%m/%d/%y}"):
    data = frames(COUNTS, kind)
    texts = (0, "12s", b"Version 3.0"), (225, "10s", date.encode()), (235, "12s", f"{START:%H:%M:%S}".encode())
    sizes = (370, "<H", 3), (376, "<H", RATE), (864, "<i", stated), (886, "<i", 900 + 3 * 75 + len(data))
    channels = [
        packed(75, (0, "10s", name.encode()), (19, "<2f", n, n * n), (59, "<f", 204.8), (71, "<f", GAIN))
        for n, name in enumerate(NAMES)
    ]
    return written(folder / "a.cnt", packed(900, *texts, *sizes), *channels, data, struct.pack("<Bll", 2, 0, 0))


def ant(folder, dated=True, large=False):
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in NAMES:
        pyeep.add_channel(channels, name, "ref", "uV")
    file = pyeep.write_cnt(str(folder / "a.cnt"), RATE, channels, int(large))
    pyeep.add_samples(file, MICROVOLTS.T.ravel().tolist(), 3)
    pyeep.close(file)
    if dated:  # in days from 1900, which antio cannot write
        text = f"[StartDate]\n{25569 + START.timestamp() / 86400:.15f}\n[StartFraction]\n0.0\n".encode().ljust(80)
        width, body = 8 if large else 4, (folder / "a.cnt").read_bytes()
        chunks = body[4 + width :] + bytes(len(body) % 2) + b"info" + len(text).to_bytes(width, "little") + text
        written(folder / "a.cnt", body[:4], len(chunks).to_bytes(width, "little"), chunks)
    return folder / "a.cnt"


def nicolet(folder):
    fields = {"start_ts": f"{START:%Y-%m-%d %H:%M:%S}.000", "num_samples": N, "sample_freq": RATE}
    fields |= {"conversion_factor": GAIN, "num_channels": 3, "elec_names": f"[{','.join(NAMES)}]"}
    written(folder / "a.head", *(f"{name}={value}\n" for name, value in fields.items()))
    return written(folder / "a.data", frames(COUNTS, "<i2"))


def egi(folder, version=4):
    scale, data = ((0, 0), frames(MICROVOLTS, ">f4")) if version == 4 else ((16, 8192), frames(COUNTS, ">i2"))
    header = struct.pack(">i6hi5hih", version, *START.timetuple()[:6], 0, RATE, 3, 1, *scale, N, 0)
    return written(folder / "a.raw", header, data)


def mff(folder, device="HydroCel GSN 32 1.0", n_channels=33):
    from mffpy.writer import BinWriter, Writer

    samples, file = BinWriter(RATE), Writer(str(folder / "a.mff"))
    samples.add_block(np.resize(MICROVOLTS, (n_channels, N)).astype("f4"))
    file.addxml("fileInfo", recordTime=START)
    file.add_coordinates_and_sensor_layout(device)
    file.addbin(samples)
    file.write()
    return folder / "a.mff"


def curry(folder, data="a.cdt", places=None):
    """places: in mm, with x to the left and y to the back."""
    places = places or {name: (50 - 50 * n, 0, 90) for n, name in enumerate(NAMES)}
    parts = ("Year", "Month", "Day", "Hour", "Min", "Sec")
    fields = {"FileVersion": 804, "NumSamples": N, "NumChannels": len(places), "NumTrials": 1, "SampleFreqHz": RATE}
    fields |= {"SampleTimeUsec": 1e6 / RATE, "DataByteOrder": "INTEL", "AmplifierInfo": "none", "StartMillisec": 0}
    fields |= {f"Start{part}": value for part, value in zip(parts, START.timetuple(), strict=False)}

    def listing(name, rows):
        return (
            f"\n{name} START\n{name} END\n{name} START_LIST\n" + "".join(f"{r}\n" for r in rows) + f"{name} END_LIST\n"
        )

    header = "".join(f"{name} = {value}\n" for name, value in fields.items())
    header += f"DEVICE_PARAMETERS START\nDataUnit = uV\nNumChanThisGroup = {len(places)}\nDEVICE_PARAMETERS END\n"
    header += "".join(listing(name, []) for name in ("IMPEDANCE_VALUES", "EPOCH_LABELS", "EPOCH_INFORMATION"))
    labels = listing("LABELS", places) + listing("SENSORS", [" ".join(map(str, xyz)) for xyz in places.values()])
    for name, text in (
        {"a.cdt.dpa": header + labels}.items() if data == "a.cdt" else [("a.dap", header), ("a.rs3", labels)]
    ):
        written(folder / name, text)
    return written(folder / data, frames(np.resize(MICROVOLTS, (len(places), N)), "<f4"))


def nedf(folder):
    header = (
        f"<nedf><NEDFversion>1.4</NEDFversion><StepDetails><StartDate_firstEEGTimestamp>{START.timestamp() * 1e3:.0f}"
        "</StartDate_firstEEGTimestamp></StepDetails><NumberOfChannelsOfAccelerometer>3"
        "</NumberOfChannelsOfAccelerometer><EEGSettings><TotalNumberOfChannels>3</TotalNumberOfChannels>"
        f"<EEGSamplingRate>{RATE}</EEGSamplingRate><NumberOfRecordsOfEEG>{N}</NumberOfRecordsOfEEG><EEGMontage>"
        f"{''.join(f'<Channel>{name}</Channel>' for name in NAMES)}</EEGMontage></EEGSettings></nedf>"
    )
    counts = np.round(MICROVOLTS.T * 1e-6 * 6 * 8388607 / 2.4).astype(int).tolist()
    rows = [b"".join(count.to_bytes(3, "big", signed=True) for count in row) + bytes(4) for row in counts]
    records = [bytes(6) + b"".join(rows[first : first + 5]) for first in range(0, N, 5)]
    return written(folder / "a.nedf", header.encode().ljust(10240, b"\0"), *records)


def persyst(folder):
    lines = ["[FileInfo]", "File=a.dat", f"SamplingRate={RATE}", f"Calibration={GAIN}", "WaveformCount=3", "DataType=0"]
    lines += ["[Patient]", f"TestDate={START:%m/%d/%Y}", f"TestTime={START:%H:%M:%S}", "Sex=", "Hand=", "BirthDate=-"]
    written(folder / "a.lay", "\n".join([*lines, "[ChannelMap]", *(f"{name}={n}" for n, name in enumerate(NAMES, 1))]))
    return written(folder / "a.dat", frames(COUNTS, "<i2"))


def brainvision(folder, places=None):
    """places: by name, the radius, theta and phi."""
    names = places or NAMES
    lines = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]", "DataFile=a.eeg"]
    lines += ["MarkerFile=a.vmrk", "DataFormat=BINARY", "DataOrientation=MULTIPLEXED", f"NumberOfChannels={len(names)}"]
    lines += [f"SamplingInterval={1e6 / RATE}", "[Binary Infos]", "BinaryFormat=INT_16", "[Channel Infos]"]
    lines += [f"Ch{n}={name},,{GAIN},uV" for n, name in enumerate(names, 1)]
    if places:
        lines += ["[Coordinates]", *(f"Ch{n}={r},{a},{b}" for n, (r, a, b) in enumerate(places.values(), 1))]
    written(folder / "a.vhdr", "\n".join([*lines, "[Comment]"]))
    marks = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"]
    written(folder / "a.vmrk", "\n".join([*marks, f"Mk1=New Segment,,1,1,0,{START:%Y%m%d%H%M%S%f}\n"]))
    return written(folder / "a.eeg", frames(np.resize(COUNTS, (len(names), N)), "<i2"))


def nihon_kohden(folder):
    version, control, block = b"EEG-1100A V01.00", 0x400, 0x17FE
    fields = [(0, "16s", version), (129, "16s", version), (145, "<BI", 1, control), (control + 17, "<BI", 1, block)]
    fields += [(block, "B", 1), (block + 26, "<HI", RATE, N * 10 // RATE), (block + 38, "B", 3)]
    fields += [(block + 39 + 10 * n, "B", number) for n, number in enumerate((4, 17, 5))]
    counts = np.vstack([np.round(MICROVOLTS / (6400 / 65536)) + 32768, np.zeros(N)])
    written(folder / "A.PNT", packed(100, (0, "16s", version), (64, "14s", f"{START:%Y%m%d%H%M%S}".encode())))
    return written(folder / "A.EEG", packed(block + 69, *fields), frames(counts, "<u2"))


def bci2000(folder):
    lines = ["[ State Vector Definition ]", "Running 1 0 0 0", "[ Parameter Definition ]"]
    lines += [f"Source int SamplingRate= {RATE}Hz", f"Source list ChannelNames= 3 {' '.join(NAMES)} // the names"]
    lines += [
        "Source list SourceChOffset= 3 7 7 7 0 % %",
        f"Source list SourceChGain= 3 {GAIN} {GAIN}muV {GAIN / 1e3}mV",
    ]
    rest = "\r\n".join(["", *lines, "", ""])
    first = "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= 3 StatevectorLen= 2 DataFormat= int16"
    data = frames(np.vstack([COUNTS + 7, np.zeros(N)]), "<i2")
    return written(folder / "a.dat", first.format(len(first.format(0) + rest)), rest, data)


def blackrock(folder):
    year, month, day, *clock = START.utctimetuple()[:6]
    top = struct.pack(
        "<8s2BI272x2I8HI", b"NEURALCD", 2, 3, 314 + 3 * 66, 30000 // RATE, 30000, year, month, 0, day, *clock, 0, 3
    )
    channels = [
        struct.pack("<2sH16s2x4h16s20x", b"CC", n, name.encode(), -8000, 8000, -1000, 1000, b"uV")
        for n, name in enumerate(NAMES)
    ]
    return written(folder / "a.ns2", top, *channels, struct.pack("<BII", 1, 0, N), frames(COUNTS, "<i2"))


def neuralynx(folder):
    for number, (name, counts) in enumerate(zip(NAMES, COUNTS, strict=True)):
        fields = {
            "FileType": "NCS",
            "ApplicationName": 'Cheetah "6.4.1"',
            "AcquisitionSystem": "AcqSystem1 DigitalLynxSX",
        }
        fields |= dict.fromkeys(("TimeCreated", "TimeClosed"), f"{START:%Y/%m/%d %H:%M:%S}")
        fields |= {
            "AcqEntName": name,
            "ADChannel": number,
            "SamplingFrequency": RATE,
            "ADBitVolts": f"{GAIN / 1e6:.9f}",
        }
        fields |= {"InputRange": 4096, "InputInverted": False, "NumADChannels": 1, "ADMaxValue": 32767}
        fields |= {"DSPLowCutFilterEnabled": False, "DSPHighCutFilterEnabled": False, "RecordSize": 1044}
        header = "######## Neuralynx Data File Header\r\n" + "".join(
            f"-{key} {value}\r\n" for key, value in fields.items()
        )
        records = [
            struct.pack("<Q3I", first * 10**6 // RATE, number, RATE, 512) + frames(counts[first : first + 512], "<i2")
            for first in range(0, N, 512)
        ]
        written(folder / "night" / f"CSC{number}.ncs", header.encode().ljust(16384, b"\0"), *records)
    return folder / "night"


def mef(folder):
    from pymef.mef_session import MefSession

    session, first = MefSession(str(folder / "a.mefd"), "", False, True), round(START.timestamp() * 1e6)
    signal = {"sampling_frequency": RATE, "units_conversion_factor": GAIN, "units_description": "uV", "start_sample": 0}
    for name, counts in zip(NAMES, COUNTS, strict=True):
        zone = {"GMT_offset": 3600, "recording_time_offset": 0}
        session.write_mef_ts_segment_metadata(name, 0, "", "", first, first + N * 10**6 // RATE, signal, zone)
        session.write_mef_ts_segment_data(name, 0, "", "", RATE, counts.astype("i4"))
    return folder / "a.mefd"


def bti(folder):
    """With EEG alone, and without a head shape."""
    blocks = [
        packed(104, (4, "20s", kind), (64, ">I", size)) + packed(size, (0, ">i", 2)) + bytes(-size % 8)
        for kind, size in ((b"B_E_table_used", 60), (b"B_weights_used", 204))
    ]
    channels = [
        packed(96, (0, ">16s2h", f"E{n}".encode(), n, 2), (24, ">2f", 1, GAIN / 1e6)) + bytes(208) for n in (1, 2, 3)
    ]
    top = packed(112, (58, ">h", 3), (68, ">2h", 1, 2))
    written(
        folder / "night" / "config",
        top,
        np.vstack([np.eye(3, 4), np.ones(4)]).astype(">f8").tobytes(),
        *blocks,
        *channels,
    )
    data = frames(COUNTS, ">i2")
    header = packed(96, (8, ">h", 1), (12, ">i", 1), (28, ">f", 1 / RATE), (48, ">ih", 1, 3)) + packed(56, (0, ">i", N))
    header += b"".join(packed(104, (0, ">16s2hf", f"EEG{n}".encode(), n, 0, 1), (64, ">i", n - 1)) for n in (1, 2, 3))
    header += packed(360, (60, ">i", round(START.timestamp())))
    written(folder / "night" / "e,rfhp1.0Hz,COH", bytes(100))
    return written(folder / "night" / "c,rfDC", data, header, struct.pack(">q", len(data))).parent


def cell(*items):
    cells = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        cells[0, index] = item
    return cells


def fieldtrip(folder, variable="data", names=NAMES, **fields):
    values = np.resize(MICROVOLTS, (len(names), N))
    structure = {"label": cell(*names).T, "trial": cell(values), "time": cell(_TIMES[None])}
    savemat(folder / "a.mat", {"cfg": {"label": "none"}, variable: structure | fields})
    return folder / "a.mat"


def eeglab(folder, places=None, name="a.set"):
    """places: by name, with x to the nose and y to the left."""
    places = places or {name: (0.0, 50.0 - 50 * n, 90.0) for n, name in enumerate(NAMES)}
    rows = [(label, *map(float, xyz)) for label, xyz in places.items()]
    electrodes = np.array(rows, [(field, object) for field in ("labels", "X", "Y", "Z")])
    fields = {"nbchan": len(places), "pnts": N, "trials": 1, "srate": float(RATE), "xmin": 0.0, "event": []}
    savemat(folder / name, {"EEG": fields | {"data": np.resize(MICROVOLTS, (len(places), N)), "chanlocs": electrodes}})
    return folder / name
