from functools import partial
from pathlib import Path

import click

from ucli.cli import shared


@click.command(short_help="Create the database, and templates to edit.")
@click.argument("case", type=shared.FILE, required=False)
@shared.count("--horizon", "The number of periods in the load file that is written.  [default: 24]")
@shared.database_option
def init(case: Path | None, horizon: int | None, db: Path) -> None:
    """Create the database. With a CASE, also write its tables of units, load, storage, offers and constraints.

    The files hold the defaults, or a bundled example's own data. Nothing is ever overwritten.

    \b
    Example:
      ucli init grid.m --horizon 48
    """
    from ucli.formats.companions import companion, workbook_sheets
    from ucli.formats.gathering import locate
    from ucli.formats.templates import templates
    from ucli.report.files import write_text
    from ucli.store.database import open_database

    notify = partial(click.echo, err=True)
    texts = templates(locate(case, notify), horizon, notify) if case else {}
    sheets = workbook_sheets(case, notify) if case else {}
    existed = db.exists()
    with open_database(db, create=True):
        click.echo(f"{db} exists already" if existed else f"created {db}")
    for role, text in texts.items():
        assert case
        if existing := companion(case, role) or (role in sheets and sheets[role].name):
            click.echo(f"{existing} exists already, and is left as it is")
        else:
            write_text(path := case.with_name(f"{case.stem}.{role}.csv"), text)
            click.echo(f"wrote {path}")
