"""What a task tells the rest of the evaluation about its figures."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

Row = dict[str, Any]


class Figures(NamedTuple):
    averaged: Sequence[str]  # each gets a mean and an interval
    compared: Sequence[str]  # each gets a paired difference from the reference policy
    derived: Callable[[Row, list[Row]], Row]  # more, from one policy's means and its rows
    text: Callable[
        [list[Row], dict[str, Any]], list[str]
    ]  # from one size's entries and the settings
    bars: Sequence[str]  # what is drawn for one size
    curves: Sequence[str]  # and for several


def same_figures(first: list[Row], second: list[Row]) -> bool:
    return [row | {"time_ms": 0} for row in first] == [row | {"time_ms": 0} for row in second]
