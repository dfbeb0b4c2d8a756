"""Each run stores its problem as it was read, and the time that units have to respond to a contingency."""

import hashlib
import zlib

import sqlalchemy as sa
from alembic import op

from ucli.errors import InputError
from ucli.formats.inputs import PRICES, Inputs, build_problem
from ucli.formats.source import Source
from ucli.problem.arrays import digest
from ucli.store import codec

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("runs", sa.Column("response_minutes", sa.Float))
    op.execute("ALTER TABLE runs ADD COLUMN problem_file_id INTEGER REFERENCES files (id)")
    op.add_column("runs", sa.Column("reading", sa.Text))
    sql = op.get_bind().exec_driver_sql
    for run in sql(
        "SELECT runs.*, fingerprint FROM runs JOIN problems ON problems.id = problem_id WHERE runs.id > 0"
    ).all():
        rows = sql("SELECT role, name, content FROM run_files JOIN files ON id = file_id WHERE run_id = ?", (run.id,))
        files = {row.role: Source(row.name, zlib.decompress(row.content)) for row in rows}
        prices = {name: getattr(run, name) for name in PRICES}
        try:
            problem = build_problem(Inputs(files, run.horizon, run.flow_limit, outages=run.outages, **prices))
        except InputError:
            continue
        content = codec.encode(problem)
        sha256 = hashlib.sha256(content).hexdigest()
        sql("INSERT OR IGNORE INTO files (sha256, content) VALUES (?, ?)", (sha256, zlib.compress(content)))
        sql(
            "UPDATE runs SET problem_file_id = (SELECT id FROM files WHERE sha256 = ?), reading = ? WHERE id = ?",
            (sha256, None if digest(problem) == run.fingerprint else "approximate", run.id),
        )
