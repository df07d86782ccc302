"""Writers for the devices' own formats, from their documents. Each takes whole-number parts: probe, tone, re and im."""

import io
import struct

import numpy as np
import scipy.io

SENDER = bytes([2, 0, 0, 0, 0, 1])


def nexmon(parts, chanspecs=None, sequence=None):
    """A pcap file from a Raspberry Pi, with a packet every 10 ms."""
    data = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    for at, row in enumerate(parts.astype("<i2")):
        number, chanspec = 0 if sequence is None else sequence[at], 0x1001 if chanspecs is None else chanspecs[at]
        packet = b"\xff" * 6 + b"NEXMON" + bytes(30) + b"\x11\x11\xc6\x94" + SENDER
        packet += struct.pack("<4H", number << 4, 0, chanspec, 0x65) + row.tobytes()
        data += struct.pack("<4I", at // 100, at % 100 * 10_000, len(packet), len(packet)) + packet
    return data


def intel(parts, rates=None):
    records = b""
    for at, row in enumerate(parts):  # three unused bits, then the real and the imaginary byte, for each subcarrier
        bits = sum((int(re) & 255 | (int(im) & 255) << 8) << (19 * tone + 3) for tone, (re, im) in enumerate(row))
        rate = 0 if rates is None else rates[at]
        header = struct.pack("<IHH8BHH", 10_000 * at, 0, 0, 1, 1, 40, 0, 0, 0x81, 30, 0x24, 72, rate)
        records += struct.pack(">HB", 1 + len(header) + 72, 0xBB) + header + bits.to_bytes(72, "little")
    return records


def atheros(parts, channels, order="<"):
    records = b""
    for at, row in enumerate(parts):  # ten bits of the imaginary part, then ten of the real one
        bits = sum((int(im) & 1023 | (int(re) & 1023) << 10) << 20 * tone for tone, (re, im) in enumerate(row))
        csi = bits.to_bytes(len(row) * 20 // 8, "little")
        status = struct.pack(
            order + "QHH11BH", 10_000 * at, len(csi), channels[at], 0, 0, 0x80, 0, len(row), 1, 1, 40, 40, 0, 0, 4
        )
        records += struct.pack(order + "H", len(status) + len(csi) + 4) + status + csi + bytes(4)
    return records


def feitcsi(parts, rates):
    """Two receiving antennas, of which the second holds only ones."""
    records = b""
    for at, row in enumerate(parts.astype("<i2")):
        header, csi = bytearray(272), row.tobytes() + np.ones_like(row).tobytes()
        struct.pack_into("<I42x2B4xI12x6s14x2I", header, 0, len(csi), 2, 1, len(row), SENDER, 10_000 * at, rates[at])
        records += header + csi
    return bytes(records)


def picoscenes(parts, frequencies):
    """Frames from a QCA9300, each with its basic status and its CSI in segments of version 1."""

    def segment(name, body):
        inner = bytes([len(name)]) + name + struct.pack("<H", 1) + body
        return struct.pack("<I", len(inner)) + inner

    frames = b""
    for at, row in enumerate(parts):
        bits = sum((int(im) & 1023 | (int(re) & 1023) << 10) << 20 * tone for tone, (re, im) in enumerate(row))
        csi = bits.to_bytes(len(row) * 20 // 8, "little")
        basic = struct.pack(
            "<HQhBHH4B5b", 0x9300, 10_000 * at, frequencies[at], 1, 20, 800, 0, 1, 0, 1, -95, *[-40] * 4
        )
        about = struct.pack(
            "<HbHQQIH4BI", 0x9300, 1, 20, 5 * 10**9, 20 * 10**6, 312_500, len(row), 1, 1, 0, 0, len(csi)
        )
        frame = struct.pack("<IHB", 0x20150315, 1, 2) + segment(b"RxSBasic", basic) + segment(b"CSI", about + csi)
        frame += b"\x08\0\0\0" + SENDER * 3 + struct.pack("<H", at << 4) + bytes(40)
        frames += struct.pack("<I", len(frame)) + frame
    return frames


def esp32_c5(lists, numbers=None, channels=None):
    """As esp-csi prints on the C5 and C6."""
    return "".join(
        f"CSI_DATA,{at if numbers is None else numbers[at]},02:00:00:00:00:01,-48,11,-96,0,28,"
        f'{36 if channels is None else channels[at]},{10_000 * at},47,0,{len(row)},0,"[{",".join(map(str, row))}]"\n'
        for at, row in enumerate(lists)
    ).encode()


def saved(writer, *arrays, **variables):
    """The bytes that one of NumPy's writers makes."""
    writer(file := io.BytesIO(), *arrays, **variables)
    return file.getvalue()


def matlab(variables, **settings):
    return saved(scipy.io.savemat, variables, **settings)


def matlab_73(variables):
    """HDF5 after a header of text, with each array's axes reversed."""
    import h5py

    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as hdf5:
        for name, array in variables.items():
            array = np.reshape(array, (len(array), -1)).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            hdf5.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]
