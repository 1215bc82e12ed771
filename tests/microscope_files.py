"""Writers of small files in microscopes' own formats."""

import json
import struct

import numpy as np


def mmstack(path, data, pixel=0.325, dz=0.5, names=("DAPI", "GFP"), taken=None, note=None, **plan):
    """As Micro-Manager's MultipageTiffWriter.java lays it out. `data` is (T)ZCYX, uint16."""
    data = data.reshape(-1, *data.shape[-4:])
    nt, nz, nc, ny, nx = data.shape
    taken = taken or list(np.ndindex(nt, nz, nc))
    summary = {
        "MicroManagerVersion": "2.0.0", "Prefix": path.name.split("_MMStack")[0], "Frames": nt,
        "Slices": nz, "Channels": nc, "Positions": 1, "ChNames": names, "z-step_um": dz,
        "SlicesFirst": False, "TimeFirst": False, **plan,
    }  # fmt: skip
    summary = json.dumps(summary).encode()
    summary += b" " * (len(summary) % 2)
    ome = (
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">'
        f'<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="{nx}" SizeY="{ny}" '
        f'SizeZ="{nz}" SizeC="{nc}" SizeT="{nt}" PhysicalSizeX="{pixel}" PhysicalSizeY="{pixel}" '
        f'PhysicalSizeZ="{dz}" BigEndian="false">'
        + "".join(f'<Channel ID="Channel:0:{c}" Name="{n}"/>' for c, n in enumerate(names))
        + "<TiffData/></Pixels></Image></OME>\0"
    ).encode()
    imagej = f"ImageJ=1.53c\nchannels={nc}\nslices={nz}\nhyperstack=true\nunit=um\nspacing={dz}\n\0"
    texts = [text + b"\0" * (len(text) % 2) for text in (ome, imagej.encode())]
    index_at = 40 + len(summary)
    ome_at = index_at + 8 + 20 * len(taken)
    at = ome_at + len(texts[0]) + len(texts[1])
    head = b"II*\0" + struct.pack("<9I", at, 54773648, index_at, 0, 0, 0, 0, 2355492, len(summary))
    index, pages = struct.pack("<2I", 3453623, len(taken)), b""
    note = json.dumps(note or {"Camera": "Cam"}).encode() + b"\0"
    for n, (t, z, c) in enumerate(taken):
        raw = data[t, z, c].astype("<u2").tobytes()
        described = [(270, 2, len(ome), ome_at), (270, 2, len(imagej), ome_at + len(texts[0]))]
        described = described if n == 0 else []
        start = at + 6 + 12 * (13 + len(described))
        end = start + len(raw)
        tags = [(256, 4, 1, nx), (257, 4, 1, ny), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [*described, (273, 4, 1, start), (277, 3, 1, 1), (278, 3, 1, ny)]
        tags += [(279, 4, 1, len(raw)), (282, 5, 1, end), (283, 5, 1, end + 8), (296, 3, 1, 3)]
        tags += [(51123, 2, len(note), end + 16)]
        index += struct.pack("<5I", c, z, t, 0, at)
        at = end + 16 + len(note)
        pages += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *t) for t in tags)
        pages += struct.pack("<I", at if n < len(taken) - 1 else 0) + raw
        pages += struct.pack("<2I", int(1e4 / pixel), 1) * 2 + note  # pixels per centimetre
    path.write_bytes(head + summary + index + b"".join(texts) + pages)
    return path


def mm_position(path, summary, position, place, planes):
    """One position's file of a Micro-Manager run: 13 tags to a page, and an index map.

    `planes` are by time point and slice. The focus moves down, and time points are 7 s apart.
    """
    head = json.dumps(summary).encode()
    head += b" " * (len(head) % 2)
    content, index = bytearray(40) + head, []
    first = len(content)
    for (t, z), plane in planes.items():
        at, (height, width) = len(content), plane.shape
        notes = {"XPositionUm": place[0], "YPositionUm": place[1], "ZPositionUm": 50 - z}
        notes["ElapsedTime-ms"] = 7000 * t + 10 * z
        notes |= {"PositionName": summary["StagePositions"][position]["Label"], "PixelSizeUm": 0.5}
        notes = json.dumps(notes).encode() + b"\0"
        notes += bytes(len(notes) % 2)
        after = at + 162 + plane.nbytes
        tags = [
            (256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1),
            (262, 3, 1, 1), (273, 4, 1, at + 162), (277, 3, 1, 1), (278, 3, 1, height),
            (279, 4, 1, plane.nbytes), (282, 5, 1, after), (283, 5, 1, after + 8),
            (296, 3, 1, 3), (51123, 2, len(notes), after + 16),
        ]  # fmt: skip
        following = after + 16 + len(notes) if len(index) < len(planes) - 1 else 0
        content += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *t) for t in tags)
        content += struct.pack("<I", following) + plane.tobytes()
        content += struct.pack("<4I", 20000, 1, 20000, 1) + notes
        index.append(struct.pack("<5I", 0, z, t, position, at))
    index_at = len(content)
    content += struct.pack("<2I", 3453623, len(index)) + b"".join(index)
    display_at = len(content)
    content += struct.pack("<2I", 347834724, 2) + b"{}" + struct.pack("<2I", 84720485, 2) + b"{}"
    content[:40] = b"II*\0" + struct.pack(
        "<9I", first, 54773648, index_at, 483765892, display_at, 99384722, display_at + 10,
        2355492, len(head),
    )  # fmt: skip
    path.write_bytes(content)


def scanimage(path, pages, first_frame=1, **header):
    """A BigTIFF with two channels. `header` is by the names after SI., with _ for a full stop."""
    header = {"VERSION": 2020, "hChannels_channelSave": "[1;2]", **header}
    text = "".join(f"SI.{k.replace('_', '.')} = {v}\n" for k, v in header.items()).encode()
    text += b"\0" * (2 - len(text) % 2)
    out = b"II" + struct.pack("<3HQ4I", 43, 8, 0, 32 + len(text), 0x07030301, 4, len(text), 0)
    out += text
    for n, page in enumerate(pages):
        note = f"frameNumberAcquisition = {first_frame + n // 2}\nframeTimestamps_sec = {n // 2}\n"
        note = note.encode().ljust(80, b"\0")
        raw, start = page.astype("<i2").tobytes(), len(out) + 16 + 20 * 12
        height, width = page.shape
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1)]
        tags += [(262, 3, 1, 1), (270, 2, 80, start + len(raw)), (273, 16, 1, start)]
        tags += [(277, 3, 1, 1), (278, 4, 1, height), (279, 16, 1, len(raw))]
        tags += [(305, 2, len(text), 32), (339, 3, 1, 2)]
        out += struct.pack("<Q", 12) + b"".join(struct.pack("<HHQQ", *tag) for tag in tags)
        out += struct.pack("<Q", start + len(raw) + 80 if n < len(pages) - 1 else 0) + raw + note
    path.write_bytes(out)
    return path


def stk(path, planes, distance, centre, heights):
    """MetaMorph's stack, of uint8 and 1 µm. Its lengths are signed hundredths."""
    count, height, width = planes.shape

    def fractions(*values):
        return b"".join(struct.pack("<2i", round(100 * value), 100) for value in values)

    times = [struct.pack("<4I", 2458355, 4000 * n, 2458355, 0) for n in range(count)]
    parts = [planes.tobytes(), fractions(1) + struct.pack("<I4s", 3, b"um")]
    unit = 8 + planes.size
    parts.append(struct.pack("<8I", 3, 1, 4, unit, 5, unit, 6, unit + 8))
    parts.append(b"".join(fractions(distance) + time for time in times))
    labels = b"%\0" + struct.pack("<I2s", 2, b"a") * count
    parts.append(b"\x1c\0" + fractions(*centre) * count + labels + b"(\0" + fractions(*heights))
    at = np.cumsum([8, *map(len, parts)]).tolist()
    tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 8), (262, 3, 1, 1), (273, 4, 1, 8)]
    tags += [(279, 4, 1, height * width), (33628, 4, 4, at[2]), (33629, 5, count, at[3])]
    tags += [(33631, 4, count, at[4])]
    listed = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
    head = b"II*\0" + struct.pack("<I", at[5] + 2)
    path.write_bytes(head + b"".join(parts) + bytes(2) + listed + bytes(4))
    return path


def lif(path, *images, attachment="", name=None):
    """Each image: data; (DimID, count, length, unit, bytes) per axis; (tag, LUT, bytes) each."""
    elements, blocks = "", [b""]
    for data, dimensions, channels in images:
        title = name or f"s{len(blocks)}"
        elements += (
            f'<Element Name="{title}" UniqueID="{len(blocks)}">'
            "<Data><Image><ImageDescription><Channels>"
            + "".join(
                f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="8" Min="0" '
                f'NameOfMeasuredQuantity="" Max="255" Unit="" LUTName="{lut}" IsLUTInverted="0" '
                f'BytesInc="{inc}" BitInc="0"/>'
                for tag, lut, inc in channels
            )
            + "</Channels><Dimensions>"
            + "".join(
                f'<DimensionDescription DimID="{n}" NumberOfElements="{count}" Origin="0" '
                f'Length="{length}" Unit="{unit}" BitInc="0" BytesInc="{inc}"/>'
                for n, count, length, unit, inc in dimensions
            )
            + f"</Dimensions></ImageDescription>{attachment}</Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="MemBlock_{len(blocks)}"/>'
            "<Children/></Element>"
        )
        blocks.append(data.tobytes())
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="p"><Data><Experiment/></Data>'
        f'<Memory Size="0" MemoryBlockID="MemBlock_0"/><Children>{elements}</Children>'
        "</Element></LMSDataContainerHeader>"
    )
    out = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for number, block in enumerate(blocks):
        name = f"MemBlock_{number}"
        out += struct.pack("<IIBQBI", 0x70, 2 * len(name) + 14, 0x2A, len(block), 0x2A, len(name))
        out += name.encode("utf-16-le") + block
    path.write_bytes(out)
    return path


def _nikon_variant(name, value):
    label = (name + "\0").encode("utf-16-le")
    if isinstance(value, dict):
        inside = b"".join(_nikon_variant(*item) for item in value.items())
        head = struct.pack("<IQ", len(value), 14 + len(label) + len(inside))
        kind, body = 11, head + inside + bytes(8 * len(value))
    elif isinstance(value, str):
        kind, body = 8, (value + "\0").encode("utf-16-le")
    else:
        kind, code = {bool: (1, "?"), int: (2, "<i"), float: (6, "<d")}[type(value)]
        body = struct.pack(code, value)
    return bytes([kind, len(name) + 1]) + label + body


def nd2(path, frames, loops, x_orientation=1, described=True, times=None):
    """`frames` are YXS, uint8, of 0.5 µm. `loops` are (eType, uLoopPars), the outermost first."""
    count, height, width, samples = frames.shape
    attributes = {
        "uiWidth": width, "uiHeight": height, "uiComp": samples, "uiWidthBytes": width * samples,
        "uiBpcInMemory": 8, "uiBpcSignificant": 8, "uiSequenceCount": count,
    }  # fmt: skip
    stage = {"m_iXYUse0": 1, "m_iXOrientation0": x_orientation, "m_iYOrientation0": 1}
    channel = {"sDescription": "Camera", "uiCompCount": samples, "uiColor": 0xFF}
    channel["pFluorescentProbe"] = {"m_sName": ""}
    planes = {
        "uiCount": 1,
        "sPlaneNew": {"a0": channel} if described else {},
        "sSampleSetting": {"a0": {"pDeviceSetting": stage}},
    }
    experiment = {}
    for kind, parameters in reversed(loops):
        inner = {"ppNextLevelEx": {"i0": experiment}} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": parameters, **inner}
    picture = {"bCalibrated": True, "dCalibration": 0.5, "sPicturePlanes": planes}
    chunks = {
        "ImageAttributesLV": _nikon_variant("SLxImageAttributes", attributes),
        "ImageMetadataLV": _nikon_variant("SLxExperiment", experiment),
        "ImageMetadataSeqLV|0": _nikon_variant("SLxPictureMetadata", picture),
        "CustomData|AcqTimesCache": np.array(times or [0] * count, "<f8").tobytes(),
    } | {f"ImageDataSeq|{n}": bytes(8) + frame.tobytes() for n, frame in enumerate(frames)}

    def chunk(name, data, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    out, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        index += f"{name}!".encode() + struct.pack("<2Q", len(out), len(data))
        out += chunk(f"{name}!".encode(), data)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(out))
    path.write_bytes(out + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))
    return path


def czi(path, blocks, metadata="", stage=None):
    """Each block: its starts by letter, its YXS pixels, and perhaps their JPEG XR and a time.

    `stage` gives the x, y and focus of a block from its starts.
    """

    def segment(kind, data):
        return struct.pack("<16s2q", kind, len(data), len(data)) + data

    body, entries, first = b"", b"", 32 + 512
    for starts, data, *more in blocks:
        coded, time = more or (None, "")
        sizes = {"X": data.shape[1], "Y": data.shape[0]}
        kind = (0 if data.shape[2] == 1 else 3) + data.itemsize - 1
        at = first + len(body)
        entry = struct.pack("<2siqii6xi", b"DV", kind, at, 0, 4 if coded else 0, len(starts))
        for letter, start in starts.items():
            size = sizes.get(letter, 1)
            entry += struct.pack("<4siifi", letter.encode(), start, size, 0, size)
        place = zip(("StageX", "StageY", "Focus"), stage(starts) if stage else (), strict=False)
        tags = "".join(f"<{a}Position>{value:+018.4f}</{a}Position>" for a, value in place)
        note = f"<METADATA><Tags><AcquisitionTime>{time}</AcquisitionTime>{tags}</Tags></METADATA>"
        stored = coded or data.tobytes()
        head = (struct.pack("<iiq", len(note), 0, len(stored)) + entry).ljust(256, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", head + note.encode() + stored)
        entries += entry
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    xml = f"<ImageDocument><Metadata>{metadata}</Metadata></ImageDocument>".encode()
    places = first + len(body), first + len(body) + len(directory)
    head = segment(b"ZISRAWFILE", struct.pack("<i48x2q", 1, *places).ljust(512, b"\0"))
    described = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    path.write_bytes(head + body + directory + described)
    return path


def deltavision(path, planes, notes, times, channels, sequence, positions=0, order="<"):
    """`planes` are uint16, of 0.5 µm and 0.2 µm apart. Each has a note of time, x, y, perhaps z."""
    head = bytearray(1024)
    extended = b"".join(struct.pack(f"{order}36x4f108x", *(*note, 0)[:4]) for note in notes)
    for at, codes, *values in [
        (0, "4i", *planes.shape[::-1], 6),
        (40, "3f", 0.5, 0.5, 0.2),
        (92, "ih", len(extended), -16224),
        (128, "2h", 8, 32),
        (160, "h", 100 if positions else 0),
        (180, "2h", times, sequence),
        (196, "3h", channels, 525, 632),
        (880, "i", positions),
    ]:
        struct.pack_into(order + codes, head, at, *values)
    path.write_bytes(head + extended + planes.astype(order + "u2").tobytes())
    return path


def compound_file(path, streams):
    """Microsoft's container, which an OIB is. Each stream must have at least 4096 bytes."""
    end, free, table, body = 0xFFFFFFFE, 0xFFFFFFFF, [], b""

    def stored(data):
        nonlocal body
        start, count = len(table), -(-len(data) // 512)
        table.extend([*range(start + 1, start + count), end])
        body += data.ljust(512 * count, b"\0")
        return start

    def entry(name, kind, right, child, start, size):
        label = (name + "\0").encode("utf-16-le")
        fields = label, len(label), kind, 1, free, right, child, start, size
        return struct.pack("<64sHBB3I36xIQ", *fields)

    entries = entry("Root Entry", 5, free, 1, end, 0)
    for n, (name, data) in enumerate(streams.items(), 1):
        entries += entry(
            name, 2, n + 1 if n < len(streams) else free, free, stored(data), len(data)
        )
    directory = stored(entries)
    own = list(range(len(table), len(table) + len(table) // 127 + 1))
    table += [0xFFFFFFFD] * len(own)
    fields = 62, 3, 0xFFFE, 9, 6, 0, len(own), directory, 0, 4096, end, 0, end, 0
    head = bytes.fromhex("D0CF11E0A1B11AE1") + struct.pack("<16x5H6x9I", *fields)
    head += np.array(own, "<u4").tobytes().ljust(436, b"\xff")
    path.write_bytes(head + body + np.array(table, "<u4").tobytes().ljust(512 * len(own), b"\xff"))
    return path
