"""A two-sided anytime solver for `Tables`: it closes a bracket on the optimum of a partially observed problem.

Q(belief, level), the value once a level is chosen, is convex in the belief. The solver holds *points*, each a belief
at one level; the *corners*, where the hidden state is known, are always among them. Each point has

- an upper value (`upper.py`). Between points, convexity bounds Q by any mix of their values, and a small linear
  program finds a good mix (`hull.py`);
- a gamma vector (`lower.py`): the value, from each hidden state, of a controller whose nodes are the points.

`search.py` adds points where the optimistic policy goes often and the two bounds explain least.
"""

from stockgym.exact.bracket.search import Bracket, close_bracket

__all__ = ["Bracket", "close_bracket"]
