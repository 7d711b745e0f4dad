"""How a proof can end."""

from enum import IntEnum


class Outcome(IntEnum):
    NOT_COMPUTED = 0
    OK = 1
    BUDGET = 2
    SINGULAR_ROOT = 3
    POLE = 4
    INFINITE_BOUNDS = 5
    NOT_SMOOTH = 6
    ROOT_NEAR_BOUND = 7
    TOO_MANY_ROOTS = 8
    INVALID_BOUNDS = 9
