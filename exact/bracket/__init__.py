"""The bracket solver: a point-based POMDP solver that narrows a lower and an upper bound on the optimum.

The problem
-----------
`Tables` is a POMDP with mixed observability: the stock s is seen, and b is the belief about the hidden state. An action
moves the stock to a *level* y, a post-decision state. That earns entry(s, y), which is -inf if the move is not allowed.
With o for what is observed next, and i and j for the hidden state now and next, Bellman's equation is

    V(s, b) = max over y of entry(s, y) + Q(b, y)
    Q(b, y) = b . reward(y) + discount * sum_o V(stock_o, b_o)
    b_o(j)  = sum_i b(i) * move_o(i, j) * likelihood_o(j).

The *successor* b_o is the next belief times the chance of o. It is never normalised: V(s, c * b) means c * V(s, b).
The solver works with Q, which is convex in b, so that one belief serves every stock.

The algorithm
-------------
It holds *points* (b, y). At each level, the *corners*, where the hidden state is certain, are among them. Each round

1. lowers an upper bound on Q at each point. A *mix* writes a successor as a weighted sum of one level's points, with
   the corners taking up the rest. By convexity, Q there is at most the same sum of their upper values. A small linear
   program finds a good mix. Read as transition probabilities, the mixes make the points the states of a finite MDP,
   whose optimal policy is called the *optimistic policy*.
2. raises a lower bound. Each point has a *node* in a finite-state controller. The node's value from each hidden state
   is its alpha vector (a "gamma vector" in Ortiz 2008 and in this package's options), and Q(b, y) >= b . alpha for
   every node at level y. A point-based backup chooses better children for the node, and the controller is evaluated.
3. adds as points the successors with the highest priority: the optimistic policy's discounted visits there, times the
   *residual*, which is the part of the gap between the bounds that arises there (`lower.Comparison`).

Both bounds hold after every round, so it can stop at any time. With a horizon each period has its own points, and one
backward pass replaces the iterations in steps 1 and 2.

Its relatives
-------------
HSVI2 (Smith and Simmons 2005) and SARSOP (Kurniawati, Hsu and Lee 2008) keep the same two kinds of bound, but back up
one belief at a time along depth-first trials, and use the sawtooth bound, which is a mix of one point and the corners.
Here all points are solved together, as in GapMin (Poupart, Kim and Kim 2011), which also keeps its interpolation
weights. Step 1 is a grid-based bound (Lovejoy 1991; Hauskrecht 2000). It starts from the completely observed values
(QMDP), and with the corners alone it is Hauskrecht's fast informed bound. Step 2 is policy iteration on a controller
(Hansen 1998), with the backups of PBVI (Pineau, Gordon and Thrun 2003).

The files, from the top down
----------------------------
    search.py        the rounds, when they stop, and step 3
    fixed_point.py   steps 1 and 2 without a horizon, where each is iterated
    layer.py         one period's points and nodes, with a method for each operation on them
    upper.py         the compiled loops of the upper bound
    hull.py          the linear program that finds a mix
    lower.py         the compiled loops of the lower bound
    points.py        the arrays that hold points, nodes and mixes
    law.py           the problem's tables, rearranged for the compiled loops
    work.py          what each operation costs on the work clock
"""

from stockgym.exact.bracket.search import Bracket, close_bracket

__all__ = ["Bracket", "close_bracket"]
