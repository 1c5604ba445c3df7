"""WAV files, read in place. A recorder that lost power leaves wrong sizes in the header, and good samples."""

import re
import struct
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from gateway.recordings.source import Source
from gateway.recordings.table import INT24, Column, Grid, Table, check_width

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SIZE_ELSEWHERE = 0xFFFFFFFF
_MAX_CHUNKS = 1000
_TYPES: dict[tuple[int, int], np.dtype[Any]] = {
    (_PCM, 1): np.dtype("u1"),
    (_PCM, 2): np.dtype("<i2"),
    (_PCM, 3): INT24,
    (_PCM, 4): np.dtype("<i4"),
    (_PCM, 8): np.dtype("<i8"),
    (_FLOAT, 4): np.dtype("<f4"),
    (_FLOAT, 8): np.dtype("<f8"),
}


def read_wav(source: Source) -> Table:
    chunks = {name: (offset, size) for name, offset, size in islice(_chunks(source), _MAX_CHUNKS)}
    if source.peek(8, 4) != b"WAVE" or not {b"fmt ", b"data"} <= chunks.keys():
        raise source.error("its WAV header is damaged or cut off; copy or export it again")
    layout = source.peek(chunks[b"fmt "][0], 26).ljust(26, b"\0")
    coding, channels, rate, _, frame_bytes, inner_coding = struct.unpack("<HHIIH10xH", layout)
    dtype = _TYPES.get((inner_coding if coding == _EXTENSIBLE else coding, frame_bytes // max(1, channels)))
    if dtype is None or dtype.itemsize * channels != frame_bytes:
        raise source.error("its samples are compressed or of an unknown type; convert it to PCM or float WAV")
    check_width(channels, source)
    offset, size = chunks[b"data"]
    if size == _SIZE_ELSEWHERE and b"ds64" in chunks:
        size = int.from_bytes(source.peek(chunks[b"ds64"][0] + 8, 8), "little")
    present, notes = source.size - offset, []
    if size > present or size == 0 or _samples_follow(source, offset + size, size % 2):
        size = present
        notes.append(f"it is cut off or was never closed; the {size // frame_bytes} samples in it are read")
    grid = Grid(source, offset, dtype, size // frame_bytes, channels, full_scale=True)
    return Table(grid, [Column() for _ in range(channels)], float(rate) or None, notes)


def _samples_follow(source: Source, end: int, padding: int) -> bool:
    """Whether what follows the stated end is neither a chunk nor a tag, with or without padding."""
    for start in (end + padding, end):
        header = source.peek(start, 8)
        if len(header) < 8 or header.startswith((b"ID3", b"TAG")):
            return False
        name, size = struct.unpack("<4sI", header)
        if re.fullmatch(rb"[\w ]{4}", name) and start + size <= source.size:
            return False
    return True


def _chunks(source: Source) -> Iterator[tuple[bytes, int, int]]:
    """The name, offset and size of each chunk up to the samples."""
    offset = 12
    while len(header := source.peek(offset, 8)) == 8:
        name, size = struct.unpack("<4sI", header)
        yield name, offset + 8, size
        if name == b"data":
            return
        offset += 8 + size + size % 2
