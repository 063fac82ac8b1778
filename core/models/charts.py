"""Descriptions of the charts of an episode or a policy. They hold only data, so making one loads no matplotlib."""

from typing import NamedTuple

from stockgym.arrays import Floats, Ints


class Bars(NamedTuple):
    """One bar chart of a rendered frame."""

    title: str
    labels: list[str]
    heights: Floats
    top: float
    bottom: float = 0


class Map(NamedTuple):
    """A map in a rendered frame."""

    title: str
    places: Floats
    """[node, 2], with the depot first."""
    shades: Floats
    """[customer], from 0 to 1."""
    tour: Ints
    """[stop]: the nodes of the customers who are visited, in order."""


class Graph(NamedTuple):
    """A tree of stock points in a rendered frame. Each array has an entry for each point."""

    title: str
    parents: Ints
    """-1 for the root, which is supplied from outside."""
    places: Floats
    """[point, 2]: how far it is from the outside, and its height from 0 to 1."""
    labels: list[str]
    stocks: Floats
    """Below 0 for a backlog."""
    flows: Floats
    """What it was sent in the last period."""
    on_the_road: Floats
    """All that is on its way to it."""


Chart = Bars | Map | Graph


class PolicyMap(NamedTuple):
    """A policy's decisions over two axes that count from 0; NaN where the situation cannot arise."""

    title: str
    rows: str
    """The name of the first axis."""
    columns: str
    """The name of the second axis."""
    decisions: Floats
    """[row, column]"""
