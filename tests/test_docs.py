import re
import shlex
import sqlite3
from contextlib import closing

import pytest

from docs.write_man_pages import MAN, man_pages
from tests.support import CASE30, ROOT, problem_of
from ucli import cli as command_line
from ucli.formats import contingencies
from ucli.formats.tables import constraints_table, controls_table, load_table, storage_table, units_table
from ucli.formats.tables.load_table import DAILY_SHAPE
from ucli.store.tables import metadata


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_man_pages_are_fresh():
    assert {path.name: path.read_text("utf-8") for path in MAN.iterdir()} == man_pages(), "run docs/write_man_pages.py"


@pytest.mark.parametrize("name", command_line.ucli.commands)
def test_each_help_has_an_example_and_the_docs_have_every_option(name, cli):
    assert "Example:" in cli(name, "--help").out
    flags = [flag for option in command_line.ucli.commands[name].params for flag in option.opts if flag[0] == "-"]
    assert [flag for flag in flags if f"`{flag}" not in page("commands.md")] == []


def test_the_docs_have_every_column_and_table():
    columns = [*units_table.HEADER, *load_table.HEADER, *constraints_table.HEADER, *storage_table.HEADER]
    columns += [*controls_table.HEADER, *contingencies.HEADER]
    assert [column for column in columns if f"`{column}`" not in page("input.md")] == []
    assert " ".join(f"{scale:.2f}" for scale in DAILY_SHAPE) in " ".join(page("input.md").split())
    names = [name for table in metadata.tables.values() for name in (table.name, *table.columns.keys())]
    assert [name for name in names if f"`{name}`" not in page("database.md")] == []


@pytest.mark.parametrize("name", ["tutorial.md", "study.md"])
def test_the_guides_run_and_print_what_they_show(name, cli):
    for block in blocks(name, "console"):
        for command, shown in re.findall(r"^\$ ucli (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
            out = " ".join(
                cli(*shlex.split(command, comments=True), status=3 if "# exits with 3" in command else 0).out.split()
            )
            assert [line for line in shown.splitlines() if line != "..." and " ".join(line.split()) not in out] == [], (
                out
            )


def test_the_example_tables_make_one_study():
    units, load, storage, constraints, controls, outages, _ = blocks("input.md", "csv")
    constraints = constraints.replace(",4,", ",3,")
    tables = {"storage": storage, "constraints": constraints, "controls": controls, "contingencies": outages}
    problem = problem_of(CASE30["case"], units=units, load=load, **tables)
    assert (problem.labels.times[0], problem.labels.fuels[0], len(problem.contingencies)) == (
        "2030-07-01 06:00",
        "coal",
        2,
    )


def test_the_example_queries_find_rows(solved_case30):
    with closing(sqlite3.connect("ucli.db")) as connection:
        assert all(connection.execute(query).fetchall() for query in blocks("database.md", "sql"))


def test_the_python_example_runs(capsys):
    exec(blocks("python.md", "python")[0], {})
    assert "branch 10 (6-8)" in capsys.readouterr().out


def test_links_lead_somewhere():
    for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        targets = re.findall(r"\]\((?!http|#)([^)#]+)", path.read_text("utf-8"))
        assert [target for target in targets if not (path.parent / target).exists()] == []
