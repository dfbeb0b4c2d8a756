"""Writes man/ from the command line's own help: ./run python docs/write_man_pages.py"""

from pathlib import Path

import click
from click_man.core import generate_man_page

from ucli import __version__
from ucli.cli import ucli

MAN = Path(__file__).parent.parent / "man"


def man_pages() -> dict[str, str]:
    root = click.Context(ucli, info_name="ucli")
    contexts = [root, *(click.Context(command, root, name) for name, command in ucli.commands.items())]
    return {f"{context.command_path.replace(' ', '-')}.1": _page(context) for context in contexts}


def _page(context: click.Context) -> str:
    _, *lines = generate_man_page(context).splitlines()
    title = (
        f'.TH "{context.command_path.upper().replace(" ", "-")}" "1" "" "ucli {__version__}" "ucli manual"'  # undated
    )
    # click marks an example's paragraph with a backspace; roff needs to be told not to reflow it.
    text = "\n".join([title, *(line.strip() for line in lines)]).replace("\b\nExample:", ".SH EXAMPLE\n.nf")
    return text.replace(".SH OPTIONS", ".fi\n.SH OPTIONS") + "\n"


if __name__ == "__main__":
    for name, text in man_pages().items():
        (MAN / name).write_text(text, "utf-8")
