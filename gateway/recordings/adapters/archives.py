"""Tables of text inside a ZIP file: CSV files as phone apps write them, or the sheets of a workbook."""

import csv
import io
import zipfile
from importlib import import_module
from pathlib import PurePosixPath

from gateway.recordings.adapters.store import explained
from gateway.recordings.options import option
from gateway.recordings.selection import listing
from gateway.recordings.source import Source

_MAX_WORKBOOK_BYTES = 1 << 29


def text_in(source: Source, variable: str | None) -> Source | None:
    """The table as a scratch file, so that no member's name becomes a path. None if there is no table."""
    with explained(source, "ZIP"), zipfile.ZipFile(source.file) as archive:
        names = archive.namelist()
        if {"xl/workbook.xml", "content.xml"}.intersection(names):
            if sum(member.file_size for member in archive.infolist()) > _MAX_WORKBOOK_BYTES:
                raise source.error(
                    f"it unpacks to over {_MAX_WORKBOOK_BYTES >> 20} MiB; save the sheet as CSV"
                )
            return _sheet(source, variable)
        tables = [name for name in names if _is_table(PurePosixPath(name.lower()))]
        if not tables or any(name.endswith(".npy") for name in names):
            return None
        with archive.open(_one_of(tables, variable, source)) as member:
            return source.copy_of(member)


def _is_table(path: PurePosixPath) -> bool:
    is_aside = path.name.startswith((".", "readme", "metadata")) or "meta" in path.parts
    return path.suffix in (".csv", ".tsv", ".txt") and not is_aside


def _one_of(names: list[str], variable: str | None, source: Source) -> str:
    if variable in names or (len(names) == 1 and not variable):
        return variable or names[0]
    if not names:
        raise source.error("it holds no samples; check that the recording was saved")
    raise source.error(f"it holds {listing(names)}; name one with {option('variable')}")


def _sheet(source: Source, variable: str | None) -> Source:
    with explained(source, "workbook", "save the sheet as CSV"):
        source.file.seek(0)
        book = import_module("python_calamine").CalamineWorkbook.from_filelike(source.file)
        filled = [name for name in book.sheet_names if book.get_sheet_by_name(name).height]
        text = io.StringIO()
        csv.writer(text).writerows(book.get_sheet_by_name(_one_of(filled, variable, source)).to_python())
    return source.copy_of(io.BytesIO(text.getvalue().encode()))
