"""A capture as a recording, in the format that the file's name asks for. `recordings.capture` reads it."""

import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from gateway.recordings.capture import HEADING_ARRAY, Heading
from gateway.store.captures import Taken
from gateway.store.export.output import check_target, is_stream, whole_file
from node_agent.arrays import Array
from node_agent.errors import InputError

_FLOAT, _FLOAT_BYTES = 3, 4
_MAX_WAV_RATE = 2**32 - 1


def check_name(path: Path) -> None:
    """Before any node is asked."""
    if path.suffix.lower() not in _WRITERS or is_stream(path):
        raise InputError(f"{path} is no file for a capture: end its name in {', '.join(_WRITERS)}.")
    check_target(path)


def alike(taken: Mapping[str, Taken]) -> dict[str, Taken]:
    """The most windows that can share a file. A node may still be in an earlier run, with other settings."""
    groups: dict[tuple[float, int], dict[str, Taken]] = {}
    for node, each in taken.items():
        groups.setdefault((each.window.rate, len(each.window.values)), {})[node] = each
    return max(groups.values(), key=len, default={})


def write_capture(path: Path, taken: Mapping[str, Taken]) -> list[str]:
    """The windows must be `alike`. Returns notes on what the format could not hold."""
    windows = [each.window for each in taken.values()]
    samples = np.column_stack([window.values for window in windows])
    heading = Heading(len(samples), np.iscomplexobj(samples), windows[0].rate, list(taken))
    arrays = {
        "samples": samples,
        "rate": heading.rate,
        "nodes": np.array(heading.names),
        "frames": np.array([window.frame for window in windows]),
        "utc": np.array([each.utc for each in taken.values()]),
        HEADING_ARRAY: np.frombuffer(str(heading).encode(), np.uint8),
    }
    if any(window.times or window.pace != 1 for window in windows):
        arrays["times"] = np.column_stack([window.periods for window in windows]) / heading.rate
    with whole_file(path) as file:
        _WRITERS[path.suffix.lower()](file, heading, arrays)
    if "times" in arrays and path.suffix.lower() == ".wav":
        return ["WAV cannot hold the true times of these samples: NPZ, CSV and MAT do."]
    return []


def _npz(file: IO[bytes], heading: Heading, arrays: dict[str, Any]) -> None:
    np.savez(file, **arrays)


def _mat(file: IO[bytes], heading: Heading, arrays: dict[str, Any]) -> None:
    from scipy.io import savemat

    savemat(file, arrays | {"nodes": np.array(heading.names, dtype=object)})


def _csv(file: IO[bytes], heading: Heading, arrays: dict[str, Any]) -> None:
    """One time column, or one for each node if their clocks differ."""
    times: Array = arrays.get("times", np.arange(heading.window)[:, None] / heading.rate)
    if (times == times[:, :1]).all():
        times = times[:, :1]
    clocks = ["time (s)"] if times.shape[1] == 1 else [f"{name} time (s)" for name in heading.names]
    file.write(f"# {heading}\n{','.join(clocks + heading.names)}\n".encode())
    for at, values in zip(times, arrays["samples"], strict=True):
        cells = (repr(number).strip("()") for number in at.tolist() + values.tolist())
        file.write(f"{','.join(cells)}\n".encode())


def _wav(file: IO[bytes], heading: Heading, arrays: dict[str, Any]) -> None:
    """Single floats in the sensor's units, I before Q. The heading has the exact rate."""
    data = arrays["samples"].astype("<c8" if heading.is_complex else "<f4").tobytes()
    channels = len(heading.names) * (1 + heading.is_complex)
    rate, block = min(max(1, round(heading.rate)), _MAX_WAV_RATE), channels * _FLOAT_BYTES
    layout = _FLOAT, channels, rate, min(rate * block, _MAX_WAV_RATE), block, 8 * _FLOAT_BYTES, 0
    chunks = [
        _chunk(b"fmt ", struct.pack("<HHIIHHH", *layout)),
        _chunk(b"fact", struct.pack("<I", heading.window)),
        _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", f"{heading}\0".encode())),
        _chunk(b"data", data),
    ]
    file.write(_chunk(b"RIFF", b"".join([b"WAVE", *chunks])))


def _chunk(name: bytes, data: bytes) -> bytes:
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)


_WRITERS: dict[str, Callable[[IO[bytes], Heading, dict[str, Any]], None]] = {
    ".npz": _npz,
    ".csv": _csv,
    ".mat": _mat,
    ".wav": _wav,
}
