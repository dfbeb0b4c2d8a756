"""The prices at which a run may pass ratings, miss reserves, and be overloaded after linear contingencies."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("runs", sa.Column("overload_price", sa.Float))
    op.add_column("runs", sa.Column("reserve_price", sa.Float))
    op.add_column("runs", sa.Column("linear_contingency_price", sa.Float))
