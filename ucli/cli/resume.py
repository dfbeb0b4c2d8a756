from typing import Any

import click

from ucli.cli import shared


@click.command(short_help="Go on with a run, from the database alone.")
@click.argument("run", type=click.IntRange(1), required=False)
@shared.run_options
def resume(run: int | None, as_json: bool, **options: Any) -> int:
    """Go on with RUN, by default the latest, from the database alone.

    An interrupted run keeps its gap and what was left of its limits. A new --time-limit counts from now. A tighter
    --gap or a new limit also takes a finished run further.

    \b
    Example:
      ucli resume
      ucli resume 3 --gap 0.01 --time-limit 2h --workers 16
    """
    import ucli

    with shared.running() as on_step:
        result = ucli.resume(run, on_step=on_step, **options)
    return shared.summarise(result, as_json)
