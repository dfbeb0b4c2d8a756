"""Each run stores its problem as it was read, and the time that units have to respond to a contingency."""

import functools
import hashlib
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op
from alembic.util import load_python_file

from ucli.formats.inputs import Inputs
from ucli.formats.psse.parsing import required_powerio
from ucli.formats.source import Source
from ucli.problem.arrays import digest
from ucli.store import codec

revision = "0005"
down_revision = "0004"

_SETTINGS = ("shed_price", "outages", "overload_price", "reserve_price", "linear_contingency_price")
_BLOBS = {"opf_points": "arrays", "dispatches": "arrays", "windows": "arrays", "checkpoints": "state"}
_NEGLIGIBLE = 1e-4  # of a period's highest price


def upgrade() -> None:
    op.add_column("runs", sa.Column("response_minutes", sa.Float))
    op.execute("ALTER TABLE runs ADD COLUMN problem_file_id INTEGER REFERENCES files (id)")
    op.add_column("runs", sa.Column("reading", sa.Text))
    _store_problems()
    for table, column in _BLOBS.items():
        for (row_id,) in _sql(f"SELECT rowid FROM {table}").all():
            blob = _sql(f"SELECT {column} FROM {table} WHERE rowid = ?", row_id).scalar_one()
            with suppress(ValueError, TypeError, KeyError):  # a damaged one is reported if it is ever needed
                if (updated := codec.encode(_updated(codec.parse(blob)))) != blob:
                    _sql(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", updated, row_id)


def _sql(statement: str, *values: Any) -> sa.CursorResult:
    return op.get_bind().exec_driver_sql(statement, values)


def _store_problems() -> None:
    runs = _sql(
        "SELECT runs.*, fingerprint, buses, units, periods FROM runs JOIN problems ON problems.id = problem_id "
        "WHERE runs.id > 0"
    ).all()
    stored: dict[tuple, tuple[int, str | None]] = {}  # runs often share their inputs
    for run in runs:
        files = _sql("SELECT role, name, file_id FROM run_files WHERE run_id = ? ORDER BY role", run.id).all()
        identity = (run.problem_id, *map(tuple, files))
        for name in (name for _, name, _ in files if name.lower().endswith(".raw")):
            required_powerio(name)  # without it the run would lose its network for good, so the upgrade waits
        # A run that cannot be rebuilt for any reason is left without a problem, and must not bar the others.
        with suppress(Exception):
            stored[identity] = stored.get(identity) or _store_problem(run, files)
            _sql("UPDATE runs SET problem_file_id = ?, reading = ? WHERE id = ?", *stored[identity], run.id)


@functools.cache
def _earlier_problems() -> Any:
    return load_python_file(Path(__file__).parents[1], "earlier_problems.py")


def _store_problem(run: sa.Row, files: Any) -> tuple[int, str | None]:
    """Return the id of the stored problem in `files`, and how well it matches."""
    sources = {
        role: Source(name, zlib.decompress(_sql("SELECT content FROM files WHERE id = ?", file_id).scalar_one()))
        for role, name, file_id in files
    }
    inputs = Inputs(sources, run.horizon, run.flow_limit, **{name: getattr(run, name) for name in _SETTINGS})
    problem, reading = _earlier_problems().rebuilt(inputs, run.fingerprint, (run.buses, run.units, run.periods))
    if reading in (None, "earlier"):  # so that new runs of this problem share its schedules and solved periods
        _sql("UPDATE OR IGNORE problems SET fingerprint = ? WHERE id = ?", digest(problem), run.problem_id)
    content = codec.encode(problem)
    sha256 = hashlib.sha256(content).hexdigest()
    _sql("INSERT OR IGNORE INTO files (sha256, content) VALUES (?, ?)", sha256, zlib.compress(content, level=1))
    return _sql("SELECT id FROM files WHERE sha256 = ?", sha256).scalar_one(), reading


def _updated(value: Any) -> Any:
    """Return a parsed blob with the windows, points and dispatches of earlier releases in today's form."""
    if isinstance(value, list):
        return [_updated(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _updated(item) for name, item in value.items()}
    if "seam" in fields:
        fields["start"] = fields.pop("seam")
    if "spin_mw" in fields:
        fields["reserve_mw"] = fields.pop("spin_mw")
    if fields.get("spin_down_mw") is not None:
        fields["reserve_mw"] = np.array([fields.pop("spin_up_mw"), fields.pop("spin_down_mw")])
        fields["reserve_price"] = fields.pop("spin_price")
    if "bus_price" in fields and fields.get("after"):  # it kept the prices of contingencies that do not bind too
        least = _NEGLIGIBLE * abs(fields["bus_price"]).max(initial=0)
        after = fields["after"]
        fields["after"] = [cut for cut in after if abs(np.r_[cut["bus_price"], cut["output_price"]]).max() > least]
    return fields
