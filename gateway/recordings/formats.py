"""From a path to its channels, whatever the format."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from gateway.recordings.adapters.archives import text_in
from gateway.recordings.adapters.radio import read_raw, read_sigmf
from gateway.recordings.adapters.readers import adapted
from gateway.recordings.arrays import table_of
from gateway.recordings.capture import read_capture
from gateway.recordings.channels import Channels, choose_channels
from gateway.recordings.containers import Stored, stored_arrays
from gateway.recordings.options import RAW_FORMATS, ReadOptions
from gateway.recordings.source import Format, Source, format_of, open_source
from gateway.recordings.table import Table
from gateway.recordings.text.reader import read_delimited
from gateway.recordings.wav import read_wav

_RAW_SUFFIXES = {f".{name}": name for name in RAW_FORMATS} | {
    ".cfile": "cf32",
    ".fc32": "cf32",
    ".sc16": "cs16",
}


def read_channels(path: Path, reading: ReadOptions, cleanup: ExitStack) -> Channels:
    source = open_source(path, cleanup)
    if reading.raw:
        return _radio(*read_raw(source, RAW_FORMATS[reading.raw]), reading)
    if path.suffix in (".sigmf-meta", ".sigmf-data"):
        return _radio(*read_sigmf(source), reading)
    if store := adapted(source):
        channels = choose_channels(table_of(store.arrays, reading, source), reading)
        notes = [
            *channels.notes,
            *store.notes,
            *(f"{name} is in {unit}" for name, unit in store.units.items()),
        ]
        return replace(channels, notes=notes, units=tuple(map(store.unit_of, channels.names)))
    kind = format_of(source)
    if kind is Format.OTHER and (raw := _RAW_SUFFIXES.get(path.suffix.lower())):
        return _radio(*read_raw(source, RAW_FORMATS[raw]), reading)
    if kind is Format.NPZ and (text := text_in(source, reading.variable)):
        source, kind = text, Format.OTHER
    arrays = [] if kind in (Format.WAV, Format.OTHER) else stored_arrays(source, kind)
    captured = read_capture(source, kind, arrays, reading)
    return captured or choose_channels(_read_table(source, kind, arrays, reading), reading)


def _read_table(source: Source, kind: Format, arrays: list[Stored], reading: ReadOptions) -> Table:
    match kind:
        case Format.WAV:
            return read_wav(source)
        case Format.OTHER:
            return read_delimited(source, reading)
        case _:
            return table_of(arrays, reading, source)


def _radio(table: Table, centre: float | None, reading: ReadOptions) -> Channels:
    if centre is not None:
        table.notes.append(f"frequencies are relative to its centre, {centre / 1e6:.10g} MHz")
    return replace(choose_channels(table, reading), centre=centre)
