"""One module for each public question, named after the estimator's method that asks it.

A question takes an `Analysis` and the user's options. It checks them, computes the answer and
warns of any doubts. The summary and the report ask many of the others, so each has a folder.
`_further_data` and `_curve` hold what several questions share.
"""
