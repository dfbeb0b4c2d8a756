"""The ways in which releases have read the same bytes.

A stored run is shown as the release that made it read its files. So a change that gives accepted input another
meaning starts a new edition, and the reader keeps the old meaning behind a comparison with it.
"""

from enum import IntEnum


class Edition(IntEnum):
    FIRST = 1  # ucli 0.1
    SECOND = 2  # ucli 0.2
    THIRD = 3  # ucli 0.3
    FOURTH = 4


LATEST = max(Edition)
