"""Small trials drawn from a large real one, whose whole table is the truth."""

from functools import cache, partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ..reporting import DATA

HILLSTROM = "recency history mens womens zip_code newbie channel"
IST = "RDELAY RCONSC SEX AGE RSLEEP RCT RVISINF RSBP STYPE"
TABLES = {  # the file, covariates, outcome, arm, and the arms' labels from control on
    "Hillstrom's visits, women's e-mail": (
        *("hillstrom.csv", HILLSTROM, "visit", "segment"),
        ["No E-Mail", "Womens E-Mail"],
    ),
    "Hillstrom's visits, both e-mails": (
        *("hillstrom.csv", HILLSTROM, "visit", "segment"),
        ["No E-Mail", "Womens E-Mail", "Mens E-Mail"],
    ),
    "stroke trial, aspirin": ("ist.csv", IST, "dead_or_dependent", "RXASP", ["N", "Y"]),
}


@cache
def whole_table(setting: str) -> Bunch:
    import pandas as pd

    name, covariates, outcome, arm, labels = TABLES[setting]
    table = pd.read_csv(DATA / name).dropna(subset=outcome)
    table = table[table[arm].isin(labels)]
    X = pd.get_dummies(table[covariates.split()], drop_first=True).to_numpy(float)
    y, got = table[outcome].to_numpy(float), table[arm].to_numpy() == np.c_[labels]
    shares, overall = got.mean(axis=1)[:, None], (got @ y / got.sum(axis=1))[:, None]
    # Averaged over any subgroup, these give its arms' weighted means.
    means = overall + got * (y - overall) / shares
    settings = {"greater_is_better": outcome == "visit"}
    return Bunch(
        data=X,
        target=y,
        treatment=got.argmax(0),
        means=means,
        shares=shares.T,
        settings=settings,
    )


def _draw(setting: str, rng: Any, n: int) -> Bunch:
    table = whole_table(setting)
    rows = rng.integers(len(table.target), size=n)
    return Bunch(
        **{name: table[name][rows] for name in ("data", "target", "treatment")},
        propensity=table.shares.repeat(n, axis=0),
        settings=table.settings,
    )


STUDIES = {setting: partial(_draw, setting) for setting in TABLES}
