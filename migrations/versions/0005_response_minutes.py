"""The time that units have to respond to a contingency."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("runs", sa.Column("response_minutes", sa.Float))
