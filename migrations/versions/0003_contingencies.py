"""A run's choice of single outages, and what it has learnt about its contingencies."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("runs", sa.Column("outages", sa.Text))
    op.create_table(
        "screenings",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id"), primary_key=True, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
