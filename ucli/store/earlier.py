"""What earlier releases stored in another form, as today's classes have it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ucli.network.point import Point
from ucli.problem import Dispatch

Stored = Callable[[str], Any]  # the array that is stored under a name, or None


def _point(point: Point, stored: Stored) -> Point:
    """They kept the prices of contingencies that do not bind too."""
    spin_mw = stored("spin_mw")
    return replace(point.with_binding_only(), reserve_mw=point.reserve_mw if spin_mw is None else spin_mw)


def _dispatch(dispatch: Dispatch, stored: Stored) -> Dispatch:
    if (up := stored("spin_up_mw")) is None:
        return dispatch
    return replace(dispatch, reserve_mw=np.array([up, stored("spin_down_mw")]), reserve_price=stored("spin_price"))


UPDATES: dict[type, Callable[[Any, Stored], Any]] = {Point: _point, Dispatch: _dispatch}
