"""A block is one part of a period's model. It declares its variables and rows once, and fills them for each solve.

Blocks work per unit. They state costs in typical prices, and multipliers in $/MWh.
"""

from typing import Protocol

from ucli.network.model import Data
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot


class Block(Protocol):
    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        """Set the bounds and costs of this block's variables and rows and, given a point, where they start."""
