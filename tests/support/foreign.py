"""Small files in other systems' binary formats, written from their descriptions."""

import io
import struct

import h5py
import numpy as np
import openpyxl
import scipy.io

COUNTS = np.round(8000 * np.sin(np.arange(600) / 9)).astype("<i2")


def matlab(variables, **options):
    scipy.io.savemat(buffer := io.BytesIO(), variables, **options)
    return buffer.getvalue()


def matlab_73(variables, **options):
    """A dict is a structure, a tuple a cell array, and a vector a column."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(item, field, inner)
        elif isinstance(value, tuple):
            cells = group.file.require_group("#refs#")
            links = [[put(cells, str(len(cells)), inner).ref] for inner in value]
            item, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.array([[ord(character)] for character in value], "<u2")
            item, kind = group.create_dataset(name, data=codes), "char"
        else:
            array = np.atleast_2d(np.transpose(value))
            item, kind = group.create_dataset(name, data=array, **options), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(512) + buffer.getvalue()[512:]


def workbook(sheets, change=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def windaq(markers=(0, 0), *, flags=0, divisor=1):
    """ABP is COUNTS / 4 * 0.01 + 100 and ECG its negative, at 100 Hz. 8 points to "dose"."""
    header = bytearray(1156)
    names, trailer = b"ABP\0ECG\0", struct.pack(f"<{len(markers)}i", *markers)
    sizes = (110, 36, len(header), 4 * len(COUNTS), len(trailer), len(names))
    struct.pack_into("<H2xBBHIIH10xdi", header, 0, 0x22, *sizes, 0.01, 1_700_000_000)
    struct.pack_into("<H", header, 100, flags)
    struct.pack_into("<8xdd6sxB", header, 110, 0.01, 100, b"mmHg", 1)
    struct.pack_into("<8xdd6sxB", header, 146, -0.01, -100, b"mV  ", divisor)
    header[-2:] = b"\x01\x80"
    return bytes(header) + COUNTS.repeat(2).tobytes() + trailer + names + b"dose\0"


def spike2(version=6):
    """In ticks of 1 ms. ABP pauses for 2 s after 3 s; Temp does not; a text mark lies at 4 s."""
    note = struct.pack("<ii12s", 4000, 0, b"dose\0old")
    channels = [
        ("ABP", 1, 10, [(0, 1490, 150), (1500, 2990, 150), (5000, 7990, 300)], COUNTS.tobytes()),
        ("Temp", 9, 1000, [(0, 7000, 8)], np.full(8, 37.5, "<f4").tobytes()),
        ("Notes", 8, 0, [(4000, 4000, 1)], note),
        ("Stim", 3, 0, [(100, 200, 2)], struct.pack("<2i", 100, 200)),
    ]
    content, scale = bytearray(1536), 512 if version == 9 else 1
    struct.pack_into("<h10s8xhh6xh12xd", content, 0, version, b"(C) CED 87", 1000, 1, 4, 1e-6)
    for k, (title, kind, step, blocks, items) in enumerate(channels):
        at, item_bytes = 512 + 140 * k, len(items) // sum(count for *_, count in blocks)
        struct.pack_into("<6xi4xhh", content, at, len(content) // scale, len(blocks), 12)
        fields = (step, title.encode(), kind, 65.536, 100, b"mmHg" if kind == 1 else b"C", step)
        struct.pack_into("<i2x10p4xBxff6ph", content, at + 102, *fields)
        for number, (first, last, count) in enumerate(blocks, start=1):
            own, items = items[: count * item_bytes], items[count * item_bytes :]
            link = (len(content) + 1024) // scale if number < len(blocks) else -1
            block = struct.pack("<4i2H", -1, link, first, last, k + 1, count) + own
            content += block.ljust(1024 if link > 0 else -(-len(block) // 512) * 512, b"\0")
    return bytes(content)


def axon(sweep_starts_s=(), episodes=1, unit_us=100.0):
    """ABF 1 with two channels at 100 Hz, of COUNTS / 100, and a tag at 1.5 s."""
    content, tick_s = bytearray(6144), unit_us * 1e-6 or 1 / 200
    mode, length = 5 if sweep_starts_s or episodes > 1 else 3, 2 * len(COUNTS)
    struct.pack_into("<4sfhi2xiii", content, 0, b"ABF ", 1.83, mode, length, episodes, 20240301, 0)
    struct.pack_into("<3i", content, 40, 14, 12, 1)
    struct.pack_into("<2i", content, 92, 13, len(sweep_starts_s))
    struct.pack_into("<hf4xf", content, 120, 2, 5000, unit_us)
    struct.pack_into("<f4xi", content, 244, 10, 1000)
    struct.pack_into("<16h10s10s", content, 410, 0, 1, *[-1] * 14, b"ABP       ", b"LVP       ")
    struct.pack_into("<8s8s", content, 602, b"mmHg    ", b"mm Hg   ")
    for at in (730, 922, 1050):
        struct.pack_into("<2f", content, at, 1, 1)
    content += struct.pack("<i56s", round(1.5 / tick_s), b"dose".ljust(56)).ljust(512, b"\0")
    each = length // max(1, len(sweep_starts_s))
    sweeps = b"".join(struct.pack("<2i", round(s / tick_s), each) for s in sweep_starts_s)
    return bytes(content) + sweeps.ljust(512, b"\0") + COUNTS.repeat(2).tobytes()
