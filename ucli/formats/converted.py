"""Holds another tool's network as a case and tables, and stores it so that its runs need that tool no more."""

import json
import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ucli.errors import InputError
from ucli.formats.json_file import check_json_size
from ucli.formats.matpower.case import COLUMNS, Case, Element, NamedLoad, Origin, element_label
from ucli.formats.source import Source, printable
from ucli.formats.tables.table import is_empty, key
from ucli.problem import Floats

if TYPE_CHECKING:
    import pandas as pd

PANDAPOWER, PYPSA = "pandapower", "PyPSA"
_MARK = b'{"ucli_case":1,'


class Converted(NamedTuple):
    case: Case
    tables: dict[str, "pd.DataFrame"]  # by role: load, storage, constraints and scenarios
    flow_limit: str = "mva"
    settings: Mapping[str, float] = {}  # that hold unless the user gives others


def package(tool: str) -> ModuleType:
    try:
        with quiet(tool):
            return import_module(tool.lower())
    except ImportError as error:
        raise InputError(f"{tool} is needed for its networks: pip install '.[{tool.lower()}]' ({error})") from None


@contextmanager
def quiet(tool: str) -> Iterator[None]:
    """Silence the tool's remarks, which are about calls that the user has not made."""
    log, placeholder = logging.getLogger(tool.lower()), logging.NullHandler()
    level = log.level
    log.setLevel(logging.CRITICAL)
    logging.root.addHandler(placeholder)  # or PyPSA would set up logging for the whole program
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logging.root.removeHandler(placeholder)
        log.setLevel(level)


def matrix(name: str, count: int, **columns: Any) -> Floats:
    """Make one of a case's matrices, with 0 in the columns that are not given."""
    return np.column_stack([np.broadcast_to(columns.get(column, 0), count) for column in COLUMNS[name].split()]).astype(
        float
    )


def cost_matrix(rows: Sequence[Sequence[float]]) -> Floats:
    width = max(map(len, rows), default=4)
    return np.array([[*row, *[0.0] * (width - len(row))] for row in rows], dtype=float).reshape(len(rows), width)


def unique_names(names: Sequence[object], fallbacks: Sequence[str]) -> list[str]:
    """Return names that tell the elements apart. One that is missing or shared gets the element's fallback."""
    texts = ["" if is_empty(text := printable(str(name))) else text for name in names]
    counts = Counter(map(key, texts))
    return [
        text if key(text) and counts[key(text)] == 1 else f"{text} ({fallback})" if text else fallback
        for text, fallback in zip(texts, fallbacks)
    ]


def named_loads(
    elements: Sequence[Element], names: Sequence[object], buses: ArrayLike, p_mw: Floats, q_mvar: Floats
) -> tuple[NamedLoad, ...]:
    """Makes `Origin.loads`. `buses` are numbers, and P and Q are what each load draws, by load and period."""
    unique = unique_names(names, [f"{kind} {index}" for kind, index in elements])
    return tuple(map(NamedLoad, unique, elements, np.asarray(buses).tolist(), p_mw.tolist(), q_mvar.tolist()))


def is_pypsa(path: Path) -> bool:
    return path.suffix.lower() == ".nc" or (path / "buses.csv").is_file()


def is_pandapower(source: Source) -> bool:
    """Recognise a saved net, even from before pandapower 1.6, which did not write the name of its class."""
    content = source.content.replace(b"\0", b"")
    return b'"pandapowerNet"' in content[:1000] or (b'"ext_grid"' in content and b'"vn_kv"' in content)


def is_converted(source: Source) -> bool:
    return source.content.startswith(_MARK)


def case_source(case: Case) -> Source:
    assert case.origin and case.branch_shunts_pu is not None
    fields = {
        "ucli_case": 1,
        "base_mva": case.base_mva,
        "matrices": {name: values.tolist() for name, values in case.matrices.items()},
        "shunts": [case.branch_shunts_pu.real.tolist(), case.branch_shunts_pu.imag.tolist()],
        "texts": {name: getattr(case, name) for name in ("bus_names", "gen_names", "branch_names", "fuels", "notices")},
        "unit_values": case.unit_values,
        "origin": case.origin._asdict(),
    }
    return Source(case.file_name, json.dumps(fields, separators=(",", ":")).encode())


def read_converted(source: Source) -> Case:
    check_json_size(source)
    try:
        fields = json.loads(source.content)
        origin, (conductance, susceptance) = Origin(**fields["origin"]), np.array(fields["shunts"]).reshape(2, -1, 2)
        origin = origin._replace(loads=tuple(NamedLoad(*load) for load in origin.loads))
        matrices = {
            name: np.array(rows, dtype=float, ndmin=2)[: len(rows)] for name, rows in fields["matrices"].items()
        }
        texts: dict[str, Any] = {name: tuple(names) for name, names in fields["texts"].items()}
        places = {
            name: [f"{source.name}, {element_label(*element)}" for element in rows]
            for name, rows in origin.rows.items()
        }
        return Case(
            source.name,
            fields["base_mva"],
            matrices,
            branch_shunts_pu=conductance + 1j * susceptance,
            places=places | {"gencost": 2 * places["gen"], "dclinecost": places["dcline"]},
            unit_values=fields["unit_values"],
            origin=origin,
            **texts,
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{source.name}: the stored network is damaged ({error!r})") from error
