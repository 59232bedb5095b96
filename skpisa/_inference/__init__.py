"""Turn the scores and the refits' choices into estimates and limits. No learner is known here.

Read the modules in this order. `_effects` sums scores over subgroups. `_pooling` and
`_refitted_subgroups` work out whom the refits select among their held-out rows. `_debiasing`
makes an estimate and two limits of those sums. `_methods` chooses between that and the other
methods, and `_limits` and `_intervals` form the interval that the user gets.

docs/method/index.md gives the argument, and docs/glossary.md defines the terms. Two names recur
in every module. `u` holds memberships, of shape (treated arms, subgroups, rows). `at` holds the
positions of some subgroups, since a curve is computed a block of thresholds at a time.
"""
