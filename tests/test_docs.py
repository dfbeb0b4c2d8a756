import re
import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import ucli
from docs.write_columns import with_columns
from docs.write_man_pages import MAN, man_pages
from tests.support import ROOT, blocks, page
from ucli import cli as command_line
from ucli.formats.tables.load_table import DAILY_SHAPE
from ucli.formats.tables.schema import TABLES
from ucli.store.tables import metadata


def test_the_man_pages_are_fresh():
    assert {path.name: path.read_text("utf-8") for path in MAN.iterdir()} == man_pages(), "run docs/write_man_pages.py"


@pytest.mark.parametrize("name", command_line.ucli.commands)
def test_each_help_has_an_example_and_the_docs_have_every_option(name, cli):
    assert "Example:" in cli(name, "--help").out
    flags = [flag for option in command_line.ucli.commands[name].params for flag in option.opts if flag[0] == "-"]
    assert [flag for flag in flags if f"`{flag}" not in page("commands.md")] == []


def test_the_docs_have_every_column_and_table():
    assert re.findall(r"<!-- columns of (\w+)", page("input.md")) == list(TABLES)
    for name in ("input.md", "python.md"):
        assert page(name) == with_columns(page(name)), "run docs/write_columns.py"
    assert " ".join(f"{scale:.2f}" for scale in DAILY_SHAPE) in " ".join(page("input.md").split())
    names = [name for table in metadata.tables.values() for name in (table.name, *table.columns.keys())]
    assert [name for name in names if f"`{name}`" not in page("database.md")] == []


@pytest.mark.parametrize("name", ["tutorial.md", "study.md", "scenarios.md"])
def test_the_guides_run_and_print_what_they_show(name, cli):
    for block in blocks(name, "console"):
        for command, shown in re.findall(r"^\$ ucli (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
            out = " ".join(
                cli(*shlex.split(command, comments=True), status=3 if "# exits with 3" in command else 0).out.split()
            )
            assert [line for line in shown.splitlines() if line != "..." and " ".join(line.split()) not in out] == [], (
                out
            )


def has_cheap_wind_at_its_forecast(result):
    return result.p_mw[4] == pytest.approx([28, 12, 3], abs=0.01)


EXAMPLES = {
    "A thermal unit": lambda result: result.commitment[0].any() and result.commitment[3].any(),
    "The load": lambda result: result.load_p_mw.sum(axis=0) == pytest.approx([120, 150, 170]),
    "Wind or solar": has_cheap_wind_at_its_forecast,
    "A battery or a reservoir": lambda result: result.storage_p_mw[1].sum() == pytest.approx(30, abs=0.01),
    "A planned outage": lambda result: not result.commitment[1, 2] and not result.flow_p_from_mw[6, 1:].any(),
    "A limit on fuel or emissions": lambda result: [3.6, 1.6] @ result.p_mw[:2].sum(axis=1) == pytest.approx(700, 1e-4),
    "Fuel prices and reserve": lambda result: (result.spin_up_mw.sum(axis=0) > [14.99, 19.99, 19.99]).all(),
    "Offers": lambda result: result.p_mw[0] == pytest.approx([30, 30, 30], abs=0.01),
    "Regulation and non-spinning reserve": lambda result: (
        result.storage_reg_up_mw[0] == pytest.approx([4] * 3, abs=0.01)
    ),
    "An interface": lambda result: result.interface_mw.max() == pytest.approx(15, abs=0.01) and not result.missed,
    "Taps and shunts": lambda result: set(result.controls[1].round(6)) <= {0, 5, 10, 15},
    "N-1 security": lambda result: sum(result.contingency_counts.values()) == 2,
}


def examples():
    sections = (text.partition("\n") for text in page("input.md").split("\n### "))
    return {title: text for title, _, text in sections if "```csv" in text}


@pytest.mark.parametrize("title", examples())
def test_each_example_of_modelling_does_what_it_says(title, cli):
    cli("init", "case30.m")
    for name, text in re.findall(r"`(case30\.\w+\.csv)`:\n\n```csv\n(.*?)```", examples()[title], re.DOTALL):
        Path(name).write_text(text)
    assert EXAMPLES[title](ucli.solve("case30.m", gap=20))


def test_the_example_queries_find_rows(solved_case30):
    with closing(sqlite3.connect("ucli.db")) as connection:
        assert all(connection.execute(query).fetchall() for query in blocks("database.md", "sql"))


def test_the_python_example_runs(capsys):
    exec(blocks("python.md", "python")[0], {})
    assert "branch 10 (6-8)" in capsys.readouterr().out


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_links_lead_somewhere():
    for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", path.read_text("utf-8")):
            target = path.parent / name if name else path
            assert target.exists() and (not anchor or anchor in anchors(target)), (path.name, name, anchor)
