"""Laws of demand.

- `tabulated`: the tables of probabilities that models sample from. It needs only numpy.
- `parametric`: families of laws that are fitted to sales, with the tails that a censored likelihood needs.
- `seasonal`: normal laws for the coming periods, forecast from several customers' past demand.
"""
