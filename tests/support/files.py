"""Small files in other systems' formats, and ways to look at what was read from them."""

import json

import nptdms
import numpy as np

from hemobench.acquisition.formats import open_recording


def load(path, **hints):
    """The recording, with every sample read once so that late faults show."""
    recording = open_recording(path, **hints)
    for channel in recording.channels:
        samples = channel.samples
        assert len(samples) == len(channel)
        assert not np.isinf(samples).any()
    return recording


def load_text(folder, text, name="table.csv", save_as="utf-8", **hints):
    (folder / name).write_bytes(text.encode(save_as))
    return load(folder / name, **hints)


def listed(recording):
    return [(c.name, c.unit, c.rate_hz, len(c)) for c in recording.channels]


def spans(recording):
    return [(round(gap.start_s, 6), round(gap.end_s, 6)) for gap in recording.gaps]


def notes(recording):
    return [(round(event.time_s, 6), event.text) for event in recording.events]


def pressure(count=300):
    return np.round(100 + 20 * np.sin(np.arange(count) / 9), 2)


def table_text(count=300):
    rows = [f"{k / 100:.2f},{p:.2f},{100 - p:.2f}" for k, p in enumerate(pressure(count))]
    return "\n".join(["time (s),abp (mmHg),ecg (\xb5V)", *rows, ""])


def labchart_block(titles, rows, *, day=45000.5, interval="0.01 s", time_format="StartOfBlock"):
    header = [
        f"Interval=\t{interval}",
        *([f"ExcelDateTime=\t{day:.16e}\t03/15/23 12:00:00"] if day else []),
        f"TimeFormat=\t{time_format}",
        "DateFormat=\t",
        "\t".join(["ChannelTitle=", *titles]),
        "\t".join(["Range=", *["10.000 V"] * len(titles)]),
        "\t".join(["UnitName=", "mmHg", *["*"] * (len(titles) - 1)]),
    ]
    return "\r\n".join([*header, *("\t".join(map(str, row)) for row in rows), ""])


LVM_START = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\n"
    "Multi_Headings\tYes\nDate\t2023/03/15\nTime\t12:00:00\n***End_of_Header***\t\n"
)


def lvm_segment(rows, *, time="12:00:00", x0=0.0, steps=(0.01, 0.01)):
    header = [
        "\t",
        "Channels\t2\t\t",
        "Date\t2023/03/15\t2023/03/15\t",
        f"Time\t{time}\t{time}\t",
        "Y_Unit_Label\tmmHg\tVolts\t",
        "X_Dimension\tTime\tTime\t",
        f"X0\t{x0}\t{x0}\t",
        f"Delta_X\t{steps[0]}\t{steps[1]}\t",
        "***End_of_Header***\t\t\t",
        "X_Value\tABP\tECG\tComment",
    ]
    return "\n".join([*header, *("\t".join(map(str, row)) for row in rows), ""])


def opensignals_text(counters):
    device = {
        "device": "bitalino",
        "sampling rate": 100,
        "column": ["nSeq", "A1", "A2"],
        "label": ["A1", "A2"],
        "sensor": ["ECG", "RAW"],
    }
    rows = [f"{counter % 16}\t{500 + counter}\t7\t" for counter in counters]
    header = ["# OpenSignals Text File Format", f"# {json.dumps({'a': device})}", "# EndOfHeader"]
    return "\n".join([*header, *rows, ""])


def acqknowledge_text(rows, *, time=True):
    header = ["C:\\rat 7.acq", "10 msec/sample", "2 channels", "ABP", "mmHg", "Flow", ""]
    table = [["min", "CH1", "CH40"], ["", len(rows), len(rows)]]
    table += [[f"{k / 6000:.6g}", *row] for k, row in enumerate(rows)]
    return "\r\n".join([*header, *("\t".join(map(str, r[not time :])) + "\t" for r in table), ""])


def stamps_s(count, rate_hz, bursts=(2, 9), pauses=None, seed=0):
    """When a computer got each row of an even board. `pauses` has the seconds lost before a row."""
    rng, pauses = np.random.default_rng(seed), pauses or {}
    sampled_s = np.arange(count) / rate_hz + np.cumsum([pauses.get(k, 0) for k in range(count)])
    edges = sorted({0, count, *pauses, *np.cumsum(rng.integers(*bursts, count)).tolist()})
    sizes = np.diff([edge for edge in edges if edge <= count])
    arrived_s = sampled_s[np.cumsum(sizes) - 1] + rng.uniform(0, 0.002, len(sizes))
    parts = [
        at + np.cumsum(rng.uniform(0, 4e-4, n)) for at, n in zip(arrived_s, sizes, strict=True)
    ]
    return np.maximum.accumulate(np.concatenate(parts))


def csv_text(heading, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([*filter(None, [heading]), *rows, ""])


DSI_HEADER = (
    "# Time: 2020/01/02 10:00:00\n# Period: Seconds\n"
    "# Col: 7.Pressure,7,1,Pressure,mmHg\n# Col: 7.Activity,7,2,Activity,Counts/min"
)
PHYSIOZOO_HEADER = (
    "---\nMammal: dog\nFs:     100\n\nChannels:\n\n"
    "  - type: electrography\n    name: lead II\n    unit: millivolt\n    enable: yes\n\n"
    "  - {type: electrography, name: 'V, 1', unit: uV}\n---\n"
)
BARD_HEADER = (
    "[Header]\nSamples per channel: 60\nStart time: 15:17:57\nSample Rate: 100Hz\n"
    "Channel #: 1\nLabel: I\nRange: 5mv\nChannel #: 2\nLabel: CS 1-2\nRange: 5mv\n\n[Data]"
)


def labchart_matrices():
    """Two blocks 10 s apart. The second channel is slower, and is off in the first block."""
    return {
        "data": np.arange(250, dtype="f4")[np.newaxis],
        "datastart": np.array([[1.0, 101], [-1, 201]]),
        "dataend": np.array([[100.0, 200], [-1, 250]]),
        "samplerate": np.array([[100.0, 100], [0, 50]]),
        "titles": np.array(["ABP ", "Flow"]),
        "unittext": np.array(["mmHg", "V   "]),
        "unittextmap": np.array([[1.0, 1], [-1, 2]]),
        "blocktimes": np.array([[739000.5, 739000.5 + 10 / 86400]]),
        "tickrate": np.array([[100.0], [100]]),
        "com": np.array([[-1.0, 2, 25, 1, 1]]),
        "comtext": np.array(["dose"]),
    }


def write_tdms(path, *channels):
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    return path
