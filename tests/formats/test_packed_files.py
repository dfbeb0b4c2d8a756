"""A small file that would unpack to fill the memory is refused by name."""

import gzip
import io
import struct
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from tests.formats.test_number_formats import workbook
from tests.support import problem_of
from ucli import InputError
from ucli.formats.source import Source


@pytest.mark.parametrize(("count", "limit"), [(4_000_000, "1,536 MB"), (1_000_000, "1,000,000 objects")])
def test_json(count, limit):
    content = gzip.compress(b'{"network":{"ac_line":[' + b"{}," * count + b"{}]}}", 1)
    with pytest.raises(InputError, match=rf"p\.json\.gz: its JSON .* more than the limit of {limit}"):
        problem_of(Source("p.json.gz", content))


@pytest.mark.parametrize(
    ("part", "end", "filling", "count", "cause"),
    [
        ("styles", b"</cellXfs>", b"<xf/>", 160_000, "its part xl/styles.xml has more than"),
        ("workbook", b"</workbook>", b" ", 30 * 2**20, "it unpacks to more than 19 MB"),
        ("sheet1", b"</row>", b"<c/>", 400_000, "it unpacks to more than .* XML tags"),
        ("sheet1", b"</worksheet>", b"<c/>", 160_000, "its part .* in or after one row"),
        ("sheet1", b"</sheetData>", b'<row><c r="XFD1"><v>1</v></c></row>', 1000, "its cells, with the empty ones"),
    ],
)
def test_each_part_of_a_workbook(part, end, filling, count, cause, monkeypatch):
    monkeypatch.setattr("ucli.formats.tables.workbook_archive.MOST_BYTES", 2**20)
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(["scale"], [1]))) as plain, zipfile.ZipFile(file, "w", 8) as swollen:
        for name in plain.namelist():
            added = filling * count * name.endswith(f"/{part}.xml")
            swollen.writestr(name, plain.read(name).replace(end, added + end, 1))
    with pytest.raises(InputError, match=rf"^x\.xlsx: {cause}"):
        problem_of(load=Source("x.xlsx", file.getvalue()))


@pytest.mark.parametrize("kind", [float, object, str])
def test_a_mat_file_that_declares_a_huge_array(kind):
    file = io.BytesIO()
    savemat(file, {"extra": np.array(["abc"] * 7) if kind is str else np.ones((7, 3)).astype(kind)})
    content = file.getvalue().replace(struct.pack("ii", 7, 3), struct.pack("ii", 70_000, 30_000))
    with pytest.raises(InputError, match=r"x\.mat: it holds more than the limit"):
        problem_of(Source("x.mat", content))
