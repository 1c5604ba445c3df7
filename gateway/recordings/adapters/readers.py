"""One adapter a format. Libraries are imported late, because they are optional."""

import re
import shutil
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gateway.recordings.adapters.store import Store, explained
from gateway.recordings.containers import MAX_LOADED_NUMBERS
from gateway.recordings.source import Source, open_source

_MAX_LOADED_BYTES = 1 << 28
_CUT = "it is cut off, so its last samples or channels are lost"
_UFF_TIME_RESPONSE = (0, 1)


def _hdf5(source: Source, store: Store) -> None:
    h5py = import_module("h5py")

    def visit(path: str, item: Any) -> None:
        name = path.replace("/", ".")
        if path.startswith("#") or item.attrs.get("MATLAB_class") in ("char", b"char"):
            return
        for key in item.attrs:
            store.add_scalar(f"{name}.{key}".lstrip("."), item.attrs[key])
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        if item.external or item.is_virtual:
            store.notes.append(f"{name} is stored in another file, and is left out")
        elif item.shape:
            store.add(
                name,
                item,
                item.shape,
                item.attrs.get("units", item.attrs.get("unit")),
                flipped="MATLAB_class" in item.attrs,
            )
        else:
            store.add_scalar(name, item[()])

    file = source.cleanup.enter_context(h5py.File(source.file, "r"))
    visit("", file)
    file.visititems(visit)  # It follows no link to another file.


def _tdms(source: Source, store: Store) -> None:
    file = import_module("nptdms").TdmsFile.open(source.file)
    if file.file_status.incomplete_final_segment:
        store.notes.append(_CUT)
    for group in file.groups():
        for channel in group.channels():
            name = channel.name if len(file.groups()) == 1 else f"{group.name}.{channel.name}"
            store.add(name, channel, (len(channel),), channel.properties.get("unit_string"))
            store.add_scalar(f"{name}.dt", channel.properties.get("wf_increment"))


class _Frames:
    """A sound file, sliced like an array."""

    def __init__(self, sound: Any) -> None:
        self._sound = sound
        self.dtype = sound.read(0).dtype

    def __getitem__(self, rows: slice) -> Any:
        self._sound.seek(rows.start)
        return self._sound.read(rows.stop - rows.start)


def _flac(source: Source, store: Store) -> None:
    sound = source.cleanup.enter_context(import_module("soundfile").SoundFile(source.file))
    store.add("sound", _Frames(sound), (sound.frames, sound.channels))
    store.add_scalar("fs", sound.samplerate)


def _uff(source: Source, store: Store) -> None:
    pyuff = import_module("pyuff")
    _check_loadable(source)
    with tempfile.TemporaryDirectory(prefix="copursuit-") as folder:
        copy = Path(folder, "copy.uff")  # pyuff wants a path, which a pipe or gzip data lacks.
        with copy.open("wb") as file:
            shutil.copyfileobj(source.file, file)
        uff = pyuff.UFF(str(copy))
        sets = [uff.read_sets(index) for index, kind in enumerate(uff.get_set_types()) if kind == 58]
    sets = [one for one in sets if one["func_type"] in _UFF_TIME_RESPONSE and one["abscissa_spacing"]]
    if not source.peek(max(0, source.size - 256), 256).rstrip(b" \r\n\0\x1a").endswith(b"  -1"):
        if not sets:
            raise EOFError
        store.notes.append(_CUT)
    if not sets:
        raise source.error("it holds no evenly sampled time record; export one as data set 58")
    for index, one in enumerate(sets):
        unit = one["ordinate_axis_units_lab"].replace("NONE", "")
        store.add(f"set-{index}", one["data"], one["data"].shape, unit)
        store.add_scalar(f"set-{index}.dt", one["abscissa_inc"])


def _comtrade(source: Source, store: Store) -> None:
    comtrade = import_module("comtrade")
    paths = [source.path] if source.path.suffix.lower() == ".cff" else _comtrade_pair(source.path)
    for path in paths:
        _check_loadable(open_source(path, source.cleanup))
    record = comtrade.load(
        *map(str, paths), use_numpy_arrays=True, use_double_precision=True, encoding="latin-1"
    )
    rates = {rate for rate, _ in record.cfg.sample_rates}
    times = np.asarray(record.time)
    if (np.diff(times) < 0).any() and len(rates) == 1:  # The library leaves zeros for what is missing.
        raise EOFError
    if len(rates) > 1:
        raise source.error("its sample rate changes; export one stretch at one rate")
    names = record.analog_channel_ids
    for index, (channel, values) in enumerate(zip(record.cfg.analog_channels, record.analog, strict=True)):
        name = channel.name if channel.name and names.count(channel.name) == 1 else f"ch{index}"
        store.add(name, np.asarray(values), (len(values),), channel.uu)
    if record.cfg.timestamp_critical:
        store.add("time (s)", times, times.shape)
    else:
        store.add_scalar("fs", rates.pop())


def _comtrade_pair(path: Path) -> list[Path]:
    return [path.with_suffix(end.upper() if path.suffix.isupper() else end) for end in (".cfg", ".dat")]


def _is_comtrade(path: Path) -> bool:
    """Both extensions have other uses, so the configuration's second line must count channels."""
    if path.suffix.lower() not in (".cfg", ".dat") or not (config := _comtrade_pair(path)[0]).is_file():
        return path.suffix.lower() == ".cff"
    with config.open("rb") as file:
        return bool(re.match(rb".*\n *\d+ *, *\d+A *, *\d+D", file.read(1024), re.I))


def _miniseed(source: Source, store: Store) -> None:
    _check_loadable(source)
    traces = import_module("pymseed").MS3TraceList.from_buffer(source.file.read(), unpack_data=True)
    if source.peek(0, 2) != b"MS" and source.size % 128:  # Records of version 2 are multiples of that.
        store.notes.append(_CUT)
    first = min(segment.starttime for trace in traces for segment in trace)
    total = 0
    for trace in traces:
        name, rate = trace.sourceid.removeprefix("FDSN:").lstrip("_"), trace[0].samprate
        if not rate:  # A station's log.
            continue
        if any(abs(segment.samprate / rate - 1) > 1e-3 for segment in trace):
            raise source.error(f"the sample rate of {name} changes; export one stretch at one rate")
        placed = [(round((one.starttime - first) * 1e-9 * rate), one.np_datasamples) for one in trace]
        length = max(start + len(samples) for start, samples in placed)
        if (total := total + length) > MAX_LOADED_NUMBERS:
            raise source.error(f"with its gaps it spans over {MAX_LOADED_NUMBERS} samples; split it")
        values = np.full(length, np.nan)
        for start, samples in placed:
            values[start : start + len(samples)] = samples
        store.add(name, values, values.shape)
        store.add_scalar(f"{name}.fs", rate)


def _check_loadable(source: Source) -> None:
    if source.size > _MAX_LOADED_BYTES:
        raise source.error(f"files of its kind are read up to {_MAX_LOADED_BYTES >> 20} MiB; split it")


_ADAPTERS = {
    "miniSEED": (re.compile(rb"[\d ]{6}[DRQM][ \0][\w ]{12}[\0-\xff]{4}[\0-\x17]|MS\x03"), _miniseed),
    "HDF5": (re.compile(rb"\x89HDF"), _hdf5),
    "MAT 7.3": (re.compile(rb"MATLAB 7\.3 MAT-file"), _hdf5),
    "TDMS": (re.compile(rb"TDSm"), _tdms),
    "FLAC": (re.compile(rb"fLaC"), _flac),
    "UFF": (re.compile(rb"\s* {4}-1 *\r?\n {2,4}\d{2,4}(b| *\r?\n)"), _uff),
}


def adapted(source: Source) -> Store | None:
    """The file's arrays, or None if no adapter knows its format."""
    start = source.peek(0, 256)
    known = [(name, adapter) for name, (signature, adapter) in _ADAPTERS.items() if signature.match(start)]
    if not known and not _is_comtrade(source.path):
        return None
    name, adapter = known[0] if known else ("COMTRADE", _comtrade)
    store = Store(source.scratch())
    with explained(source, name):
        adapter(source, store)
    return store
