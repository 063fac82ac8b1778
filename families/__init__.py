"""One declaration for each family of models, which ties it to its solvers, rules, scorer, presets and pictures.

`base.Family` lists all that shared code can ask, with defaults that work for any model. Each other file is named after
the model's file in `stockgym.models`, and is loaded when a model of that family is first solved, scored or drawn.
"""
