"""Tells when a run must stop."""

import math
import time
from dataclasses import dataclass


class Stopped(Exception):
    """The time limit or a signal ends the step in progress."""


@dataclass
class Deadline:
    at: float = math.inf  # on the monotonic clock
    signal_number: int = 0

    @property
    def seconds_left(self) -> float:
        return self.at - time.monotonic()

    def has_passed(self) -> bool:
        return bool(self.signal_number) or self.seconds_left <= 0

    def check(self) -> None:
        if self.has_passed():
            raise Stopped
