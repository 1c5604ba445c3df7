"""Users' own matrices, read whole and just as they are stored."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gateway.recordings.adapters.readers import adapted
from gateway.recordings.containers import MAX_LOADED_NUMBERS, NUMERIC_KINDS, no_numbers, stored_arrays
from gateway.recordings.decoding import is_binary
from gateway.recordings.options import ReadOptions
from gateway.recordings.source import Format, Source, format_of, open_source
from gateway.recordings.text.reader import read_delimited
from node_agent.arrays import Array
from node_agent.errors import InputError

_REMEDY = "save the matrix with numpy.save or MATLAB's save"


def load_matrices(path: Path) -> dict[str, Array]:
    """The numeric arrays of a file, by name. That of an NPY or a text file is called after the file."""
    with ExitStack() as cleanup:
        source = open_source(path, cleanup)
        if store := adapted(source):
            stored = store.arrays
        elif (container := format_of(source)) in (Format.WAV, Format.OTHER):
            return {path.stem: _text_matrix(source)}
        else:
            stored = stored_arrays(source, container)
        arrays = [array for array in stored if array.dtype.kind in NUMERIC_KINDS]
        if not arrays:
            raise no_numbers(source)
        _check_size(sum(array.size for array in arrays), source)
        return {array.name: array.load() for array in arrays}


def _text_matrix(source: Source) -> Array:
    if format_of(source) is Format.WAV or is_binary(source, None):
        raise source.error(f"it is no NPY, NPZ, MAT or CSV file; {_REMEDY}")
    try:
        table = read_delimited(source, ReadOptions(channels_in="columns"))
    except InputError as error:
        # The reader's own remedy may be an option that only recordings have.
        raise InputError(f"{str(error).rpartition('; ')[0]}; {_REMEDY}.") from None
    if cut := next((note for note in table.notes if "is cut off" in note), None):
        raise source.error(f"{cut.partition(',')[0]}; copy or save it again")
    _check_size(table.grid.rows * table.grid.columns, source)
    matrix = table.grid.read(0, table.grid.rows)
    # Row names, the empty column after a last delimiter, and the row numbers that pandas and R put first.
    kept = [True] * matrix.shape[1]
    kept[0], kept[-1] = not np.isnan(matrix[:, 0]).all(), not np.isnan(matrix[:, -1]).all()
    if not table.columns[0].header and (np.diff(matrix[:, 0]) == 1).all() and matrix[0, 0] in (0, 1):
        kept[0] = False
    for position in range(len(kept)):
        if kept[position] and (lacking := np.flatnonzero(np.isnan(matrix[:, position]))).size:
            raise source.error(
                f"row {lacking[0]}, column {position} (from 0) is no finite number; correct it"
            )
    return matrix[:, kept]


def _check_size(numbers: int, source: Source) -> None:
    if numbers > MAX_LOADED_NUMBERS:
        raise source.error(f"it holds {numbers} numbers, over the limit of {MAX_LOADED_NUMBERS}; split it")
