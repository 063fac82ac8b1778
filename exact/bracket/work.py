"""What the solver's steps cost on the work clock (`stockgym.clock`), in nominal seconds.

The rates are a least-squares fit to processor times on problems of many shapes, rounded down. A poor fit would make a
reference slower or wider, but never false, and never different from one run to the next.
"""

CALL = 2e-4
"""Setting up one step for a layer."""
LIGHT_CALL = CALL / 5
"""Setting up a step that needs no index."""
STREAMED = 1.3e-10
"""A multiplication in a long loop along memory."""
SCATTERED = 6e-10
"""A multiplication in a short loop, or in one that jumps about."""
SPARSE = 1e-9
"""An entry of a sparse matrix, in a product."""
BRANCH = 1.5e-8
"""Visiting one branch of a point."""
WRITTEN = 2.5e-8
"""An entry of a sparse matrix that is built, or of an array that is sorted or renumbered."""
