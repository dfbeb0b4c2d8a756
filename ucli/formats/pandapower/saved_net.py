"""Reads a file of `pandapower.to_json` as data alone.

pandapower's own reader imports the modules, calls the classes and opens the paths that a file names, so it is not used.
"""

import json
import re
from types import SimpleNamespace
from typing import Any

import pandas as pd

from ucli.errors import InputError
from ucli.formats.converted import PANDAPOWER, package, quiet
from ucli.formats.json_file import check_json_size
from ucli.formats.source import Source

_PLAIN_TYPE = re.compile(r"(u?int|float)(8|16|32|64)|bool(ean)?|object", re.IGNORECASE)
_CURVES = ("Characteristic", "SplineCharacteristic")  # of the impedance of older nets' transformers, by their taps


def load_net(source: Source) -> Any:
    check_json_size(source)
    pandapower, release = package(PANDAPOWER), ""
    try:
        with quiet(PANDAPOWER):
            net = _parsed(source.text())
            if not isinstance(net, pandapower.pandapowerNet):  # as releases before 1.6 wrote it
                release = " 1.x"
                net = pandapower.from_json_dict(net)
            for drawing in ("bus_geodata", "line_geodata"):
                net.pop(drawing, None)
            return pandapower.convert_format(net)
    except Exception as error:  # pandapower has no one type for a damaged file
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{source.name}: it cannot be read as a net of pandapower{release} ({cause})") from error


def _parsed(content: Any) -> Any:
    """An object's content may be JSON within a string."""
    return json.loads(content, object_hook=_decoded) if isinstance(content, str) else content


def _decoded(fields: dict[str, Any]) -> Any:
    if "_module" not in fields or "_class" not in fields:
        return fields
    pandapower, kind, content = package(PANDAPOWER), fields["_class"], fields.get("_object", fields.get("_state"))
    if kind == "pandapowerNet":
        net = pandapower.create_empty_network()
        net.update(_parsed(content))
        return net
    if kind == "DataFrame":
        return _frame(_parsed(content), fields)
    if kind in _CURVES:
        curve = object.__new__(getattr(pandapower.control, kind))
        vars(curve).update(_parsed(content), _interpolator=None)
        return curve
    if fields["_module"] in ("numpy", "builtins"):
        return {"true": True, "false": False, "nan": float("nan")}.get(content) if isinstance(content, str) else content
    return SimpleNamespace()  # such as a controller, which is never run


def _frame(content: dict[str, Any], fields: dict[str, Any]) -> pd.DataFrame:
    if fields.get("orient") == "split":
        frame = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        frame = pd.DataFrame(content, dtype=object)
    if all(str(label).isdecimal() for label in frame.index):
        frame.index = frame.index.astype("int64")
    if "geo" in frame:
        frame["geo"] = None
    types = {name: kind for name, kind in fields.get("dtype", {}).items() if name in frame}
    plain = {name: kind if _PLAIN_TYPE.fullmatch(kind) else object for name, kind in types.items()}
    return frame.astype(plain, errors="ignore") if types else frame.infer_objects()
