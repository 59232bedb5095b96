"""The default learners, which take raw columns and need no tuning.

`_encoding` turns any table into numbers. `_averaging` is the default effect model, and also the
prognosis in the default outcome model of `_models`. `_propensity` is the default propensity
model.
"""
