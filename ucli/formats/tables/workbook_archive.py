"""Opens a workbook's zip archive, and gives out no more than a file of its size can fairly hold."""

import io
from collections.abc import Iterator
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

from ucli.errors import InputError
from ucli.formats.source import MOST_BYTES, Source

CHUNK_BYTES = 2**20
_MOST_UNPACKED_BYTES = 4 * MOST_BYTES
# Of a part that is parsed whole, such as the styles. Any workbook may hold as much, however small its file is.
_PART_BYTES, _PART_TAGS = 16 * 2**20, 150_000
# For each byte of the file. A sheet full of one number unpacks to some 15 bytes and 2 tags.
_BYTES_PER_BYTE, _TAGS_PER_BYTE = 100, 5
_BYTES_PER_CELL = 8


class WorkbookArchive(ZipFile):
    def __init__(self, source: Source) -> None:
        super().__init__(io.BytesIO(source.content))
        self._file_name, self._cell_bytes, size = source.name, 0, len(source.content)
        self.withheld: set[str] = set()  # parts that are given out as empty for now
        most_bytes = min(_PART_BYTES + _BYTES_PER_BYTE * size, _MOST_UNPACKED_BYTES)
        if sum(member.file_size for member in self.infolist()) > most_bytes:
            raise self._beyond_limit(f"it unpacks to more than {most_bytes >> 20:,} MB")
        if sum(map(self._tags, self.infolist())) > (most_tags := _PART_TAGS + _TAGS_PER_BYTE * size):
            raise self._beyond_limit(f"it unpacks to more than {most_tags:,} XML tags")

    def open(self, name: str | ZipInfo, *arguments: Any, **options: Any) -> IO[bytes]:
        return io.BytesIO(b"<empty/>") if name in self.withheld else super().open(name, *arguments, **options)

    def read(self, name: str | ZipInfo, pwd: bytes | None = None) -> bytes:
        """Return a part that openpyxl parses whole, within the limits on one part."""
        with self.open(name) as part:
            content = part.read(_PART_BYTES + 1)
        if len(content) > _PART_BYTES or content.count(b"<") > _PART_TAGS:
            raise self._beyond_limit(f"its part {name} has more than {_PART_BYTES >> 20} MB or {_PART_TAGS:,} XML tags")
        return content

    def sheet_chunks(self, name: str) -> Iterator[bytes]:
        """Yield a sheet's bytes. One row, or what follows the last, is limited as a whole part is."""
        tags = 0
        for chunk in self._chunks(name):
            _, row_end, rest = chunk.rpartition(b"row>")
            if (tags := rest.count(b"<") + (0 if row_end else tags)) > _PART_TAGS:
                raise self._beyond_limit(f"its part {name} has more than {_PART_TAGS:,} XML tags in or after one row")
            yield chunk

    def count_cells(self, cells: list[str]) -> None:
        """Count a row towards the limit, since empty cells, merged cells and shared texts take room only now."""
        self._cell_bytes += _BYTES_PER_CELL * (len(cells) + 1) + sum(map(len, cells))
        if self._cell_bytes > MOST_BYTES:
            raise self._beyond_limit(f"its cells, with the empty ones among them, fill more than {MOST_BYTES >> 20} MB")

    def _tags(self, member: ZipInfo) -> int:
        if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):  # the others cannot be unpacked bit by bit
            raise ValueError("it is packed as no spreadsheet packs it")
        return sum(chunk.count(b"<") for chunk in self._chunks(member))

    def _chunks(self, member: str | ZipInfo) -> Iterator[bytes]:
        with self.open(member) as part:
            yield from iter(lambda: part.read(CHUNK_BYTES), b"")

    def _beyond_limit(self, cause: str) -> InputError:
        return InputError(f"{self._file_name}: {cause}, which is the limit for this workbook; save its tables as CSV")
