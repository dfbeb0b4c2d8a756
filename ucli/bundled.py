"""Finds data/ and migrations/, which are beside the package in a checkout and inside it in a wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

EXAMPLES = _ROOT / "data"
MIGRATIONS = _ROOT / "migrations"
