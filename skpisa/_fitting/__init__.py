"""Fit every model, and reduce the fits to the plain arrays that the inference needs.

There are three steps. `_outcomes` makes a missing or censored outcome into one unbiased number
for each row. `_scores` and `_dose_scores` cross-fit the nuisance models, and give each row a
score, which is a noisy but unbiased measurement of its treatment effect. `_refits` fits the
effect model on all rows, and again on parts of them. `_all_fits` runs the three in order, so
start there.

`_learning` calls the user's learners, `_defaults` holds skpisa's own, and `_rules` is the
search behind `SubgroupRule`.
"""
