"""Turn the scores and the refits' choices into estimates and limits. No learner is known here.

Read the modules in this order. `_effects` sums scores over subgroups. `_pooling` and
`_refitted_subgroups` work out whom the refits select among their held-out rows. `_debiasing`
makes an estimate and two limits of those sums. `_methods` chooses between that and the other
methods, and `_limits` and `_intervals` form the interval that the user gets.

docs/method/index.md gives the argument, and docs/glossary.md defines the terms. Some names
recur. `u` holds memberships, of shape (treated arms, subgroups, rows). `at` holds the positions
of some subgroups, since a curve is computed a block of thresholds at a time. As a field of a
result, it says which distinct subgroup each requested threshold gave. `level` is the confidence
level, such as 0.95. A row's *score* is its AIPW pseudo-outcome, and an estimate's `z_score` is
its z-statistic.
"""
