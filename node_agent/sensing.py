"""How one node measures: what the gateway makes for it once, and ships as bytes.

The file is `MAGIC`, a 4-byte length, a msgpack header of that length, and then the raw arrays.
"""

import math
import struct
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from node_agent.arrays import Array, Mask
from node_agent.errors import MalformedError
from node_agent.protocol.packing import pack, unpack
from node_agent.pursuit.dictionary import DenseDictionary, Dictionary, SampledDictionary
from node_agent.pursuit.problem import norm
from node_agent.pursuit.waves import Grid, Waves

MAGIC = b"CPDICT\x00\x01"  # The last two bytes are the format's version.
_MAGIC_WITH_BAND = b"CPDICT\x00\x02"  # Only then, so that every other file keeps its hash and its readers.
BASES = ("fourier", "dct", "identity")
MAX_WINDOW = 1 << 20
"""Also the limit on window x oversample."""
MAX_ENTRY = 1e150
_ARRAYS = {"instants": ("<i4",), "projection": ("<f8", "<c16"), "matrix": ("<f8", "<c16")}

Band = tuple[float, float]
"""The lowest and the highest frequency."""


@dataclass(frozen=True)
class Basis:
    """What the atoms mean. It is the same at every node of a network."""

    name: str
    window: int
    oversample: int = 1
    """Atoms this many times closer together than the window resolves, for tones between bins."""
    is_complex: bool = False

    @property
    def atoms(self) -> int:
        steps = self.window * self.oversample
        return steps // 2 + 1 if self.width == 2 else steps

    @property
    def width(self) -> int:
        """Columns to an atom: a real frequency is a cosine and a sine, so that phase does not matter."""
        return 2 if self.name == "fourier" and not self.is_complex else 1

    @property
    def grid(self) -> Grid:
        return Grid(self.window, self.oversample, self.is_complex)

    @property
    def has_offset(self) -> bool:
        """Whether a constant is, by default, no signal. In I/Q it is one: a carrier at 0 Hz."""
        return self.name != "identity" and not self.is_complex

    def outside(self, band: Band) -> Mask:
        """For each atom, whether it lies outside a band that is given in bins."""
        steps, places = self.window * self.oversample, np.arange(self.atoms, dtype=np.float64)
        if self.name == "dct":
            places /= 2
        elif self.is_complex:
            places[2 * places >= steps] -= steps
        # A limit that names an atom's frequency includes that atom, however it was rounded.
        return (places < band[0] * self.oversample - 1e-6) | (places > band[1] * self.oversample + 1e-6)

    def hz(self, atom: int, rate: float) -> float | None:
        """An atom's frequency. For complex signals the upper half of the atoms lies below 0 Hz."""
        steps = self.window * self.oversample
        if self.name == "identity":
            return None
        if self.name == "dct":
            return atom * rate / (2 * steps)
        return (atom - steps if self.is_complex and 2 * atom >= steps else atom) * rate / steps


@dataclass(frozen=True, eq=False)
class Sensing:
    """A node keeps the samples at `instants`, or multiplies the window by `projection` (M, window).

    `matrix` is the dictionary, where it is neither the projection itself nor implied by the instants. A node
    that has only a matrix cannot compress: its sensor must deliver ready measurements.
    """

    basis: Basis
    remove_offset: bool = False
    instants: Array | None = None
    projection: Array | None = None
    matrix: Array | None = None
    band: Band | None = None
    """What the search keeps to, in bins: cycles a window."""

    @property
    def rows(self) -> int:
        """M."""
        return next(
            len(array) for array in (self.instants, self.projection, self.matrix) if array is not None
        )

    @property
    def taken(self) -> Array:
        """The samples of a window that go into the measurements."""
        return np.arange(self.basis.window) if self.instants is None else self.instants

    @cached_property
    def gain(self) -> float:
        """The root mean square of a measurement, over that of the samples."""
        if self.instants is not None or self.projection is None:
            return 1.0
        # Row by row and at unit scale, for a large matrix and for entries whose squares would overflow.
        peaks = [float(np.abs(row).max()) or 1e-300 for row in self.projection]
        norms = [peak * norm(row / peak) for peak, row in zip(peaks, self.projection, strict=True)]
        return math.hypot(*norms) / math.sqrt(self.rows) or 1.0

    def compress(self, samples: Array) -> Array:
        """The M measurements of one window."""
        if self.instants is not None:
            kept: Array = samples[self.instants]
            return kept.astype(np.result_type(kept, np.float64))
        if self.projection is None:
            raise ValueError("this dictionary takes ready measurements, not samples")
        product: Array = self.projection @ samples
        return product

    def dictionary(self) -> Dictionary:
        dictionary = self._whole_dictionary()
        if self.band is not None:
            dictionary.bar(np.flatnonzero(self.basis.outside(self.band)))
        return dictionary

    def _whole_dictionary(self) -> Dictionary:
        basis, steps = self.basis, self.basis.window * self.basis.oversample
        if self.matrix is None and self.instants is not None:
            if basis.name == "dct":
                return SampledDictionary(2 * self.instants + 1, 4 * steps, steps, "cos", self.remove_offset)
            parts = "exp" if basis.is_complex else "cos+sin"
            return SampledDictionary(self.instants, steps, basis.atoms, parts, self.remove_offset)
        matrix = self.projection if self.matrix is None else self.matrix
        assert matrix is not None
        offset = self.compress(np.ones(basis.window)) if self.remove_offset else None
        # A projection whose rows sum to zero is blind to the offset already.
        return DenseDictionary(matrix, offset if offset is not None and offset.any() else None)

    def waves(self, rate: float, times: Array | None = None, pace: float = 1.0) -> Waves | None:
        """None unless samples are measured over the Fourier basis. `times` and `pace` are a `Reading`'s."""
        basis = self.basis
        if basis.name != "fourier" or (self.instants is None and self.projection is None):
            return None
        return Waves(
            basis.grid,
            self.taken * float(pace) if times is None else times,
            rate / basis.window,
            self.remove_offset,
            self.projection if self.instants is None else None,
            band=self.band or Waves.band,
            gain=self.gain,
            pace=pace,
        )

    def to_bytes(self) -> bytes:
        arrays = {}
        for name, dtypes in _ARRAYS.items():
            if (array := getattr(self, name)) is not None:
                arrays[name] = np.ascontiguousarray(array, dtype=dtypes[-1 if np.iscomplexobj(array) else 0])
        header = pack(
            {
                "basis": [getattr(self.basis, field.name) for field in fields(Basis)],
                "remove_offset": self.remove_offset,
                "arrays": [[name, array.dtype.str, array.shape] for name, array in arrays.items()],
                **({} if self.band is None else {"band": [float(limit) for limit in self.band]}),
            }
        )
        magic = MAGIC if self.band is None else _MAGIC_WITH_BAND
        header_end = len(magic) + 4 + len(header)
        padding = bytes(-header_end % 16)  # BLAS is slow on arrays that are not aligned.
        return b"".join(
            [magic, struct.pack("<I", len(header)), header, padding, *(a.data for a in arrays.values())]
        )

    @classmethod
    def from_bytes(cls, data: bytes | bytearray) -> "Sensing":
        """The arrays are views of `data`."""
        if not data.startswith((MAGIC, _MAGIC_WITH_BAND)):
            raise MalformedError("not a dictionary, or one in another format version")
        try:
            sensing = cls._parse(data)
        except (TypeError, ValueError, KeyError, OverflowError, struct.error) as error:
            raise MalformedError(f"a damaged dictionary ({error})") from None
        sensing._validate()
        return sensing

    @classmethod
    def _parse(cls, data: bytes | bytearray) -> "Sensing":
        at = len(MAGIC) + 4
        (length,) = struct.unpack_from("<I", data, len(MAGIC))
        header = unpack(bytes(data[at : at + min(length, 1024)]), 1024)
        at += length + -(at + length) % 16
        arrays: dict[str, Any] = {}
        for name, dtype, shape in header["arrays"]:
            if dtype not in _ARRAYS[name] or any(type(size) is not int or size < 1 for size in shape):
                raise ValueError(f"{name} has the wrong type or shape")
            arrays[name] = np.frombuffer(data, dtype, math.prod(shape), at).reshape(shape)
            at += arrays[name].nbytes
        basis = Basis(*header["basis"])
        kinds = [type(value) for value in (*header["basis"], header["remove_offset"])]
        if at != len(data) or not arrays or kinds != [str, int, int, bool, bool]:
            raise ValueError("the header does not describe the data")
        band = header["band"] if data.startswith(_MAGIC_WITH_BAND) else None
        if band is not None and [type(limit) for limit in band] != [float, float]:
            raise ValueError("the band is not two numbers")
        return cls(basis, header["remove_offset"], band=band, **arrays)

    def _validate(self) -> None:
        basis, instants, projection, matrix = self.basis, self.instants, self.projection, self.matrix
        sizes_fit = min(basis.window, basis.oversample) >= 1 and basis.window * basis.oversample <= MAX_WINDOW
        if basis.name not in BASES or not sizes_fit:
            raise MalformedError("an unknown basis, or a window out of range")
        if self.band is not None and (
            basis.name == "identity" or not -basis.window <= self.band[0] <= self.band[1] <= basis.window
        ):
            raise MalformedError("a band out of range")
        if instants is not None and (
            instants.ndim != 1
            or instants[0] < 0
            or instants[-1] >= basis.window
            or (instants[1:] <= instants[:-1]).any()
        ):
            raise MalformedError("sampling instants that do not ascend within the window")
        for array, dimensions, columns in ((projection, (2,), basis.window), (matrix, (2, 3), basis.atoms)):
            if array is not None and (
                array.ndim not in dimensions
                or array.shape[:2] != (self.rows, columns)
                or not _is_moderate(array)
            ):
                raise MalformedError("a matrix of the wrong shape, or with entries out of range")
        if matrix is None and instants is not None and basis.name == "identity":
            raise MalformedError("sampling instants without their dictionary")
        if matrix is None and instants is None and basis.atoms != basis.window:
            raise MalformedError("a projection without its dictionary")
        if self.remove_offset and instants is None and projection is None:
            raise MalformedError("an offset to remove, but no way to measure one")
        if matrix is not None and projection is not None and projection.dtype > matrix.dtype:
            raise MalformedError("a complex projection with a real dictionary")


def _is_moderate(array: Array) -> bool:
    """Finite, and small enough that measuring with it stays so. It makes no copy of a large array."""
    parts = array.view(np.float64)
    return bool(-MAX_ENTRY <= parts.min() <= parts.max() <= MAX_ENTRY)
