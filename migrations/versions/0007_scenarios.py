"""Each run stores its aversion to risk, and each schedule the scenario in which it fails."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("runs", sa.Column("risk_weight", sa.Float))
    op.add_column("runs", sa.Column("risk_level", sa.Float))
    op.add_column("schedules", sa.Column("scenario", sa.Text))
