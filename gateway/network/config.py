"""A network.toml with its defaults worked out and its keys checked against each other."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gateway.network import dictionaries
from gateway.network.access import GATEWAY, Access
from gateway.network.alarms import alarm_notes, alarms_of
from gateway.network.band import band_of, check_room, in_bins
from gateway.network.matrices import user_matrices
from gateway.network.neighborhoods import check_connected, topology_of, unused_keys
from gateway.network.replays import ReplaySource, open_sources, split_replay
from gateway.network.schema import NetworkFile
from gateway.network.validation import parse, read_table
from node_agent.errors import InputError
from node_agent.mqtt.broker import Broker
from node_agent.protocol.control import MAX_PACKET_BYTES, MAX_WAIT_S, MIN_PERIOD_S
from node_agent.pursuit.limits import check_memory, check_search
from node_agent.pursuit.registry import NAMES, algorithm_named
from node_agent.pursuit.steps import Scope
from node_agent.pursuit.tuning import Tuning
from node_agent.sensing import MAX_WINDOW, Basis, Sensing
from node_agent.sensors import sensor_settings

_SIMULATED = ("tones", "planted", "replay")
_PER_TONE = 4
"""Real measurements that a tone off the grid needs. It has three unknowns."""


def load_network(path: Path) -> "Network":
    table = read_table(path)
    try:
        network = Network(table, path)
        for name, m in network.m.items():
            check_memory(network.tuning.k, rows=m, width=network.width, where=name)
        return network
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class Network:
    """Raises `InputError` with the key at fault. Paths in the table are relative to the folder of `path`."""

    def __init__(self, table: Mapping[str, Any], path: Path) -> None:
        self.file: NetworkFile = parse(table)
        self.path = path
        self.folder = path.resolve().parent
        self.name = self.file.name
        self.names = tuple(self.file.nodes)
        self.log_path = self.folder / (self.file.log.path or f"{self.name}.db")
        self.notes: list[str] = []
        """What is allowed, but worth a word."""
        if GATEWAY in self.names:
            raise InputError(f"nodes.{GATEWAY} is the gateway's own name: choose another.")
        self.access = Access(self.file, self.folder)

        self.sensors: dict[str, dict[str, Any]] = {}
        self.replays: dict[str, ReplaySource] = {}
        self._read_sensors()
        self._matrices = self._read_matrices()
        self.basis, self.rate = self._signal()
        self.period = self._period()
        self.topology = topology_of(self.file)
        self.notes += [*unused_keys(self.file), *check_connected(self.file, self.topology, self.period)]

        self.tuning = Tuning(**self.file.pursuit.model_dump(exclude={"algorithm"}))
        if self.file.radio.thrifty:
            self._check_thrift()
            self.tuning = self.tuning._replace(track=True)
        wanted = self.file.dictionary.remove_offset
        self.remove_offset = self.basis.has_offset if wanted is None else wanted
        self.width = next((matrix.shape[2] for matrix in self._matrices.values() if matrix.ndim == 3), 0)
        if self.width and (self.basis.name != "identity" or self.remove_offset):
            raise InputError("A 3-D matrix is a whole dictionary: remove dictionary.basis and remove_offset.")
        self.width = self.width or self.basis.width
        self.m = {name: self._m(name) for name in self.names}
        self._check_search()
        self.band = None if self.file.signal.band is None else band_of(self.file.signal.band)
        self.band_bins = self.band and in_bins(self.band, self.basis, self.rate, "signal.band")
        if self.band_bins:
            off_grid = algorithm_named(self.file.pursuit.algorithm).off_grid
            check_room(
                self.band_bins, self.basis, self.tuning.k, off_grid=off_grid, remove_offset=self.remove_offset
            )
        self.alarms = alarms_of(self.file, self.basis, self.rate)
        self.notes += alarm_notes(self.alarms, self.file)
        if wanted is None and not self.remove_offset and (uncentered := self._uncentered()):
            self.notes.append(
                f"{uncentered}'s I/Q sensor has no zero, so its converter's midpoint passes for a carrier at "
                "0 Hz: set sensor.zero, or dictionary.remove_offset."
            )

    def neighborhood(self, name: str) -> tuple[str, ...]:
        return tuple(self.names[other] for other in self.topology[self.names.index(name)])

    def broker(self, name: str = GATEWAY) -> Broker:
        """How this node, or the gateway, reaches the broker."""
        return self.access.broker(name)

    def sensing(self, name: str) -> Sensing:
        """Made anew on each call, and the same each time."""
        return replace(self._unbounded(name), band=self.band_bins)

    def _uncentered(self) -> str | None:
        """A node whose I/Q samples may well be unsigned counts."""
        for name, table in self.sensors.items():
            signed = str(table.get("format")).startswith(("int", "float"))
            if table.get("iq") and "zero" not in table and not signed:
                return name
        return None

    def _unbounded(self, name: str) -> Sensing:
        section = self.file.dictionary
        if name not in self._matrices:
            rng = dictionaries.node_rng(section.seed, name)
            return dictionaries.draw(section.kind, self.basis, self.m[name], rng, self.remove_offset)
        matrix = self._matrices[name]
        matrix = matrix.astype(np.result_type(matrix, np.float64))
        if matrix.ndim == 3:
            return Sensing(self.basis, matrix=matrix)
        return dictionaries.over_basis(matrix, self.basis, self.remove_offset)

    def _read_sensors(self) -> None:
        for name, node in self.file.nodes.items():
            shared = self.file.sensor or {}
            # A node's table amends the shared one, unless it is for another kind of sensor.
            same_kind = (node.sensor or {}).get("kind") in (None, shared.get("kind"))
            table = {**(shared if same_kind else {}), **(node.sensor or {})}
            where = f"nodes.{name}.sensor" if node.sensor else "sensor"
            if not table:
                raise InputError(f"sensor is missing: add a [sensor] table, or one for nodes.{name}.")
            if table.get("kind") == "replay":
                self.replays[name], table = split_replay(table, self.folder, where)
            sensor_settings(table, where)
            self.sensors[name] = table

    def _read_matrices(self) -> dict[str, Any]:
        if self.file.dictionary.kind == "file":
            return user_matrices(self.file, self.folder)
        if self.file.dictionary.file or any(node.matrix for node in self.file.nodes.values()):
            raise InputError('A matrix file is named but not used: set dictionary.kind = "file".')
        return {}

    def _signal(self) -> tuple[Basis, float]:
        signal, section = self.file.signal, self.file.dictionary
        rate, window, is_complex = signal.rate, signal.window, bool(signal.complex)
        if rate is None or signal.complex is None:
            rate, is_complex = self._from_recordings(rate, is_complex)
        for matrix in self._matrices.values():
            if window not in (None, matrix.shape[1]):
                raise InputError(
                    f"signal.window is {window} but the matrices have {matrix.shape[1]} columns: remove it."
                )
            window = matrix.shape[1]
        if window is None:
            raise InputError("signal.window is missing: give the number of samples in a frame.")
        name = section.basis or ("identity" if self._matrices else "fourier")
        if name == "identity" and section.oversample > 1:
            raise InputError("dictionary.oversample has no meaning in the identity basis: remove it.")
        if window * section.oversample > MAX_WINDOW:
            raise InputError(
                f"signal.window x dictionary.oversample is over {MAX_WINDOW}: lower one of them."
            )
        if rate is None and name != "identity":
            raise InputError("signal.rate is missing: give the sensors' samples a second.")
        return Basis(name, window, section.oversample, is_complex), rate or float(window)

    def _from_recordings(self, rate: float | None, is_complex: bool) -> tuple[float | None, bool]:
        for recording, _ in open_sources(self.replays):
            rate, is_complex = rate or recording.rate, is_complex or recording.is_complex
        return rate, is_complex

    def _period(self) -> float:
        period, window_s = self.file.timing.period, self.basis.window / self.rate
        if period is None:
            period = window_s
        if period and not MIN_PERIOD_S <= period <= MAX_WAIT_S:
            raise InputError(
                f"A frame every {period:g} s is out of range: set timing.period from {MIN_PERIOD_S:g} to "
                f"{MAX_WAIT_S:g} s."
            )
        live = [name for name, table in self.sensors.items() if table["kind"] not in _SIMULATED]
        if live and period < 0.99 * window_s:
            raise InputError(
                f"timing.period is under the {window_s:g} s that {live[0]}'s window takes: raise it."
            )
        return period

    def _m(self, name: str) -> int:
        if name in self._matrices:
            return len(self._matrices[name])
        m = self.file.nodes[name].m or self.file.dictionary.m
        key = f"nodes.{name}.m" if self.file.nodes[name].m else "dictionary.m"
        if m is None:
            raise InputError(f"{key} is missing: say how many measurements a node keeps of each window.")
        if m > self.basis.window:
            raise InputError(
                f"{key} is {m}, more than the {self.basis.window} samples of a window: lower it."
            )
        return m

    def _check_thrift(self) -> None:
        pursuit = self.file.pursuit
        known = pursuit.algorithm in NAMES  # Or else `_check_search` says so.
        if known and not algorithm_named(pursuit.algorithm).adaptive:
            raise InputError(
                f"radio.thrifty needs tracking, which {pursuit.algorithm} lacks: use gridless or dcsp."
            )
        if "track" in pursuit.model_fields_set and not self.tuning.track:
            raise InputError("radio.thrifty needs tracking: remove pursuit.track = false.")
        if not self.period:
            raise InputError("radio.thrifty needs frames that come on time: remove timing.period = 0.")
        if self.file.log.measurements:
            raise InputError("radio.thrifty saves less than log.measurements sends: turn one of them off.")

    def _check_search(self) -> None:
        algorithm, atoms = self.file.pursuit.algorithm, self.basis.atoms
        try:
            reach = algorithm_named(algorithm).reach
        except InputError as error:
            raise InputError(f"pursuit.algorithm: {error}") from None
        name, largest = (end(self.m, key=self.m.__getitem__) for end in (min, max))
        try:
            for where in (name, largest):
                freedom = self.m[where] - self.remove_offset
                check_search(
                    algorithm,
                    self.tuning,
                    freedom=freedom,
                    atoms=atoms,
                    width=self.width,
                    where=where,
                    fourier=self.basis.name == "fourier",
                )
        except InputError as error:
            raise InputError(f"pursuit.k, with dictionary.m: {error}") from None
        if reach is Scope.ALL and 5 * atoms > MAX_PACKET_BYTES:
            raise InputError(f"{algorithm} sends a number for each of {atoms} atoms, too many: use dcsp.")
        if algorithm_named(algorithm).off_grid:
            numbers = self.m[name] * (1 + self.basis.is_complex)
            if numbers < _PER_TONE * self.tuning.k:
                enough = -(-_PER_TONE * self.tuning.k // (1 + self.basis.is_complex))
                self.notes.append(
                    f"{name} has too few measurements for K tones: expect errors below M={enough}."
                )
        elif algorithm != "evidence" and self.m[name] < 2 * self.tuning.k * self.width:
            self.notes.append(f"{name} has under two measurements a column of the support: expect errors.")
