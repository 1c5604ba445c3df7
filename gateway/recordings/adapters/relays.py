"""COMTRADE, as protection relays write it: a configuration and its data, in two files or in one."""

import re
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gateway.recordings.adapters.store import CUT, Store, check_loadable
from gateway.recordings.containers import MAX_LOADED_NUMBERS
from gateway.recordings.decoding import as_western, decode
from gateway.recordings.source import Source, open_source
from gateway.recordings.table import check_width

_COUNTS = re.compile(r"\s*.*\n *\d+ *, *(\d+) *A *, *(\d+) *D", re.I)
_SECTION = re.compile(rb"--- *file type: *(\w+).*\n", re.I)
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}


def is_comtrade(source: Source) -> bool:
    """The extensions have other uses, so the configuration's second line must count channels."""
    suffix = source.path.suffix.lower()
    if suffix not in (".cfg", ".dat") or not (path := _beside(source.path, ".cfg")).is_file():
        return suffix == ".cff"
    return bool(_COUNTS.match(next(decode(open_source(path, source.cleanup), None), "")))


def read_comtrade(source: Source, store: Store) -> None:
    comtrade = import_module("comtrade")
    text, data = _parts(source)
    config = comtrade.Cfg(ignore_warnings=True)
    if counts := _COUNTS.match(text):
        check_width(max(map(int, counts.groups())), source)
    try:
        config.read(text if counts else "")
    except (ValueError, TypeError):
        raise source.error("its configuration is not as COMTRADE defines it; export it again") from None
    rates, declared = {rate for rate, _ in config.sample_rates}, config.sample_rates[-1][1]
    if len(rates) > 1:
        raise source.error("its sample rate changes; export one stretch at one rate")
    if declared * (1 + config.analog_count + config.status_count) > MAX_LOADED_NUMBERS:
        raise source.error(f"it declares over {MAX_LOADED_NUMBERS} numbers; split it")
    rows, present = _rows(data, config, declared)
    if not present:
        raise EOFError
    if present != declared:
        store.notes.append(CUT if present < declared else f"only the {declared} declared samples are read")
    record = comtrade.Comtrade(use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True)
    record.read(text, rows)
    names = record.analog_channel_ids
    for index, (channel, padded) in enumerate(zip(config.analog_channels, record.analog, strict=True)):
        name = channel.name if channel.name and names.count(channel.name) == 1 else f"ch{index}"
        store.add(name, values := np.asarray(padded[:present]), values.shape, channel.uu)
    if config.timestamp_critical:
        store.add("time (s)", times := np.asarray(record.time[:present]), times.shape)
    else:
        store.add_scalar("fs", rates.pop())


def _beside(path: Path, suffix: str) -> Path:
    paths = (path.with_suffix(suffix), path.with_suffix(suffix.upper()))
    return next(filter(Path.is_file, paths), paths[0])


def _parts(source: Source) -> tuple[str, Source]:
    """The configuration's text, and the data."""
    if source.path.suffix.lower() == ".cff":
        check_loadable(source)
        config, data, section = source.scratch(), source.scratch(), b""
        while section != b"DAT" and (line := source.file.readline()):
            if found := _SECTION.search(line[:256]):
                section = found[1].upper()
            elif section == b"CFG":
                config.file.write(line)
        config.file.flush()
        data.append(source.file)
    else:
        config, data = (open_source(_beside(source.path, end), source.cleanup) for end in (".cfg", ".dat"))
        check_loadable(config)
        check_loadable(data)
    return as_western("".join(decode(config, None))).lstrip("\n"), data


def _rows(data: Source, config: Any, declared: int) -> tuple[bytes | list[str], int]:
    """The data as the library takes it, and how many whole samples it holds."""
    if width := _VALUE_BYTES.get(config.ft.upper()):
        row_bytes = 8 + width * config.analog_count + 2 * -(-config.status_count // 16)
        return data.peek(0, data.size), data.size // row_bytes
    text = "".join(decode(data, None))
    lines = [line for line in text.split("\n") if line.strip("\0\t ,")]
    if len(lines) < declared and not text.endswith("\n"):
        del lines[-1:]
    return lines, len(lines)
