"""The schema. Any change here needs a migration in migrations/versions and a new REVISION."""

from typing import Any

from sqlalchemy import Column, Float, ForeignKey, Integer, LargeBinary, MetaData, Table, Text, UniqueConstraint

REVISION = "0007"
APPLICATION_ID = 0x75636C69  # "ucli", in the SQLite header

metadata = MetaData()


def _needed(name: str, kind: Any, *constraints: Any, **options: Any) -> Column:
    return Column(name, kind, *constraints, nullable=False, **options)


def _refers(name: str, table: str, **options: Any) -> Column:
    return _needed(name, Integer, ForeignKey(f"{table}.id"), **options)


problems = Table(
    "problems",
    metadata,
    Column("id", Integer, primary_key=True),
    _needed("fingerprint", Text, unique=True),
    _needed("name", Text),
    _needed("buses", Integer),
    _needed("units", Integer),
    _needed("periods", Integer),
)

files = Table(
    "files",
    metadata,
    Column("id", Integer, primary_key=True),
    _needed("sha256", Text, unique=True),
    _needed("content", LargeBinary),
)

runs = Table(
    "runs",
    metadata,
    Column("id", Integer, primary_key=True),
    _refers("problem_id", "problems"),
    _needed("method", Text),
    _needed("options", Text),
    Column("horizon", Integer),
    _needed("flow_limit", Text),
    _needed("status", Text),
    _needed("reason", Text),
    Column("cost", Float),
    Column("lower_bound", Float),
    _needed("iterations", Integer),
    _needed("opf_solves", Integer),
    _needed("seconds", Float),
    _needed("seconds_by_part", Text),
    _needed("workers", Integer),
    _needed("started_at", Text),
    _needed("updated_at", Text),
    _needed("host", Text),
    _needed("pid", Integer),
    _needed("ucli_version", Text),
    Column("shed_price", Float),
    Column("outages", Text),
    Column("label", Text),
    Column("overload_price", Float),
    Column("reserve_price", Float),
    Column("linear_contingency_price", Float),
    Column("response_minutes", Float),
    Column("problem_file_id", Integer, ForeignKey("files.id")),
    Column("reading", Text),
    Column("security", Text),
    Column("risk_weight", Float),
    Column("risk_level", Float),
)

run_files = Table(
    "run_files",
    metadata,
    _refers("run_id", "runs", primary_key=True),
    Column("role", Text, primary_key=True),
    _needed("name", Text),
    _refers("file_id", "files"),
)

iterations = Table(
    "iterations",
    metadata,
    _refers("run_id", "runs", primary_key=True),
    Column("number", Integer, primary_key=True),
    _needed("phase", Text),
    _needed("seconds", Float),
    Column("cost", Float),
    Column("lower_bound", Float),
    Column("estimate", Float),
    Column("mismatch", Float),
    _needed("opf_solves", Integer),
    _needed("task_seconds", Text),
    Column("multipliers", LargeBinary),
)

schedules = Table(
    "schedules",
    metadata,
    Column("id", Integer, primary_key=True),
    _refers("problem_id", "problems"),
    _needed("fingerprint", Text),
    _needed("label", Text),
    Column("cost", Float),
    Column("gap", Float),
    Column("period", Integer),
    _needed("reason", Text),
    _needed("commitment", Text),
    Column("scenario", Text),
    UniqueConstraint("problem_id", "fingerprint"),
)

run_schedules = Table(
    "run_schedules",
    metadata,
    _refers("run_id", "runs", primary_key=True),
    _refers("schedule_id", "schedules", primary_key=True),
    _needed("iteration", Integer),
    _needed("label", Text),
)

dispatches = Table(
    "dispatches",
    metadata,
    _refers("run_id", "runs", primary_key=True),
    _refers("schedule_id", "schedules"),
    _needed("arrays", LargeBinary),
)

checkpoints = Table(
    "checkpoints",
    metadata,
    _refers("run_id", "runs", primary_key=True),
    _needed("state", LargeBinary),
)

screenings = Table(
    "screenings",
    metadata,
    _refers("run_id", "runs", primary_key=True),
    _needed("state", LargeBinary),
)

windows = Table(
    "windows",
    metadata,
    _refers("run_id", "runs", primary_key=True),
    Column("first_period", Integer, primary_key=True),
    _needed("last_period", Integer),
    _needed("solved_to", Integer),
    _needed("kept_cost", Float),
    _needed("cost", Float),
    Column("lower_bound", Float),
    _needed("seconds", Float),
    _needed("seam", LargeBinary),
    _needed("arrays", LargeBinary),
)

opf_results = Table(
    "opf_results",
    metadata,
    _refers("problem_id", "problems", primary_key=True),
    Column("fingerprint", Text, primary_key=True),
    Column("hourly_cost", Float),
    Column("violation_mw", Float),
    sqlite_with_rowid=False,
)

opf_points = Table(
    "opf_points",
    metadata,
    Column("id", Integer, primary_key=True),
    _refers("problem_id", "problems", index=True),
    _needed("fingerprint", Text),
    _needed("arrays", LargeBinary),
)
