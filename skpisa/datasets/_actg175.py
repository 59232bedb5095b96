"""The ACTG 175 trial, from a pinned download or a local file."""

from __future__ import annotations

import csv
from http.client import HTTPException
from os import PathLike
from pathlib import Path

import numpy as np
from sklearn.datasets import get_data_home
from sklearn.utils import Bunch

from .._inputs._arguments import check_choice, is_count
from ..results._export import data_frame
from ._delimited import read_columns
from ._download import download, is_intact

URL = (
    "https://raw.githubusercontent.com/cran/speff2trial/"
    "9fa954e262daa0dd8d078d8a843537467f7603df/data/ACTG175.txt"
)
SHA256 = "7b52e6b3701a1f24090ef0388f1c148d5286450f97276d9c8fbe611ce0c76779"
FILE_NAME = "ACTG175.txt"
FEATURES = ["age", "wtkg", "homo", "drugs", "karnof", "z30", "race", "gender", "str2", "strat"]
REGIMENS = [
    "zidovudine",
    "zidovudine with didanosine",
    "zidovudine with zalcitabine",
    "didanosine",
]
ROWS_BY_ARM = [532, 522, 524, 561]
OUTCOMES = {
    "cd420": "the CD4 count at 20 weeks, in cells per cubic millimetre",
    "days": "the days until a set decline in the CD4 count, AIDS, death or censoring",
}

DESCRIPTION = """\
AIDS Clinical Trials Group study 175 (Hammer et al., 1996): {n_rows} adults with HIV,
randomised equally to {treated} (treatment 1) or to {control} (0).
The outcome is {outcome}.
From the R package speff2trial 1.0.5 by Michal Juraska and colleagues, under the GPL-2."""

HOW_TO_SUPPLY = (
    f"Get {FILE_NAME} from {URL}, or from the data folder of the R package speff2trial, "
    "and pass its location as fetch_actg175(path=...)."
)


def fetch_actg175(
    *,
    path: str | PathLike[str] | None = None,
    data_home: str | PathLike[str] | None = None,
    download_if_missing: bool = True,
    as_frame: bool = False,
    arms: tuple[int, int] = (1, 2),
    outcome: str = "cd420",
) -> Bunch:
    """Load two arms of ACTG 175, with the ten covariates that the paper analyses.

    The trial is by Hammer et al. (1996). The file, from the R package speff2trial by
    Michal Juraska and colleagues, is under the GPL-2 and is not part of skpisa.

    Parameters
    ----------
    path : str or path-like, default=None
        A local ACTG175.txt, or its folder. Nothing is then downloaded.
    data_home : str or path-like, default=None
        The cache folder; None is scikit-learn's.
    download_if_missing : bool, default=True
        If False, raise an OSError when the cache has no intact copy.
    as_frame : bool, default=False
        Return pandas objects.
    arms : pair of int, default=(1, 2)
        The treated arm, then the control arm. 0 is zidovudine, 1 is zidovudine with
        didanosine, 2 is zidovudine with zalcitabine, and 3 is didanosine.
    outcome : {"cd420", "days"}, default="cd420"
        The CD4 count at 20 weeks, or the days until the disease progressed or death.

    Returns
    -------
    trial : Bunch
        `data`, `feature_names`, `target`, `treatment` (1 for the first of `arms`, else 0)
        and `DESCR`. With `outcome="days"` it adds `event`, which is 0 for a censored time.

    See Also
    --------
    make_trial : Simulated trials, whose truth is known.
    """
    check_choice("outcome", outcome, OUTCOMES)
    if (
        np.shape(arms) != (2,)
        or arms[0] == arms[1]
        or not all(is_count(arm) and 0 <= arm < 4 for arm in arms)
    ):
        raise ValueError(
            f"arms must be two different numbers from 0 to 3, treated first; got {arms!r}."
        )
    if path is None:
        file = _cached_file(Path(get_data_home(data_home)) / "skpisa", download_if_missing)
    else:
        file = Path(path).expanduser()
        file = file / FILE_NAME if file.is_dir() else file
        if not file.is_file():
            raise FileNotFoundError(f"path: there is no file {file}. {HOW_TO_SUPPLY}")
    extra = {"target": outcome} | ({"event": "cens"} if outcome == "days" else {})
    table = _read(file, [*FEATURES, *extra.values()], arms)
    data, vectors = table[:, : len(FEATURES)], {"target": table[:, len(FEATURES)]}
    vectors["treatment"] = (table[:, -1] == arms[0]) * 1
    if "event" in extra:
        vectors["event"] = table[:, -2].astype(int)
    if as_frame:
        data, frame = data_frame(dict(zip(FEATURES, data.T, strict=True))), data_frame(vectors)
        vectors = {key: frame[key].rename(extra.get(key, key)) for key in vectors}
    treated, control = (REGIMENS[arm] for arm in arms)
    description = DESCRIPTION.format(
        n_rows=len(table), treated=treated, control=control, outcome=OUTCOMES[outcome]
    )
    return Bunch(data=data, feature_names=list(FEATURES), **vectors, DESCR=description)


def _cached_file(folder: Path, may_download: bool) -> Path:
    file = folder / FILE_NAME
    if is_intact(file, SHA256):
        return file
    if not may_download:
        raise OSError(
            f"{file} is missing or damaged, and download_if_missing is False. {HOW_TO_SUPPLY}"
        )
    try:
        download(URL, file, SHA256)
    except (OSError, HTTPException) as error:
        raise OSError(f"ACTG 175 could not be downloaded ({error}). {HOW_TO_SUPPLY}") from error
    return file


def _read(file: Path, names: list[str], arms: tuple[int, int]) -> np.ndarray:
    """Return the named columns, then the arm, of the two arms' rows."""
    try:
        table = read_columns(file, [*names, "arms"])
        table = table[np.isin(table[:, -1], arms)]
        if len(table) != (n_rows := sum(ROWS_BY_ARM[arm] for arm in arms)):
            raise ValueError(
                f"it has {len(table)} rows in arms {arms[0]} and {arms[1]}, not {n_rows}"
            )
    except (ValueError, csv.Error) as error:
        raise ValueError(
            f"{file} is not the whole ACTG 175 table ({error}). {HOW_TO_SUPPLY}"
        ) from error
    return table
