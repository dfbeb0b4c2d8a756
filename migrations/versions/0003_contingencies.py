"""Contingencies, the windows of rolling runs, and labels."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("outages", sa.Text))
    op.add_column("runs", sa.Column("label", sa.Text))
    op.create_table(
        "screenings",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "windows",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True, nullable=False),
        sa.Column("first_period", sa.Integer, primary_key=True),
        sa.Column("last_period", sa.Integer, nullable=False),
        sa.Column("solved_to", sa.Integer, nullable=False),
        sa.Column("kept_cost", sa.Float, nullable=False),
        sa.Column("cost", sa.Float, nullable=False),
        sa.Column("lower_bound", sa.Float),
        sa.Column("seconds", sa.Float, nullable=False),
        sa.Column("seam", sa.LargeBinary, nullable=False),
        sa.Column("arrays", sa.LargeBinary, nullable=False),
    )
