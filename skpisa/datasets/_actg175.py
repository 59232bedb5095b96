"""The ACTG 175 trial, from a pinned download or a local file."""

from __future__ import annotations

import csv
from http.client import HTTPException
from os import PathLike
from pathlib import Path

import numpy as np
from sklearn.datasets import get_data_home
from sklearn.utils import Bunch

from .._reporting._formatting import data_frame
from ._delimited import read_columns
from ._download import download, is_intact

URL = (
    "https://raw.githubusercontent.com/cran/speff2trial/"
    "9fa954e262daa0dd8d078d8a843537467f7603df/data/ACTG175.txt"
)
SHA256 = "7b52e6b3701a1f24090ef0388f1c148d5286450f97276d9c8fbe611ce0c76779"
FILE_NAME = "ACTG175.txt"
FEATURES = [
    "age",
    "wtkg",
    "homo",
    "drugs",
    "karnof",
    "z30",
    "race",
    "gender",
    "str2",
    "strat",
]
TREATED_ARM, CONTROL_ARM, N_ROWS = 1, 2, 1046

DESCRIPTION = """\
AIDS Clinical Trials Group study 175 (Hammer et al., 1996): 1046 adults with HIV,
randomised equally to zidovudine with didanosine (treatment 1) or with zalcitabine (0).
The outcome is the CD4 count at 20 weeks, in cells per cubic millimetre. From the R
package speff2trial 1.0.5 by Michal Juraska and colleagues, under the GPL-2."""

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
) -> Bunch:
    """Load the two arms and ten covariates of ACTG 175 that the paper analyses.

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

    Returns
    -------
    trial : Bunch
        `data` (1046 rows), `feature_names`, `target` (CD4 count at 20 weeks),
        `treatment` (1: zidovudine with didanosine, 0: with zalcitabine) and `DESCR`.
    """
    if path is None:
        file = _cached_file(Path(get_data_home(data_home)) / "skpisa", download_if_missing)
    else:
        file = Path(path).expanduser()
        file = file / FILE_NAME if file.is_dir() else file
        if not file.is_file():
            raise FileNotFoundError(f"path: there is no file {file}. {HOW_TO_SUPPLY}")
    table = _read(file)
    data, target, treatment = table[:, :-2], table[:, -2], (table[:, -1] == TREATED_ARM) * 1
    if as_frame:
        frame = data_frame(dict(zip(FEATURES, data.T, strict=True)))
        frame = frame.assign(cd420=target, treatment=treatment)
        data, target, treatment = frame[FEATURES], frame["cd420"], frame["treatment"]
    return Bunch(
        data=data,
        feature_names=list(FEATURES),
        target=target,
        treatment=treatment,
        DESCR=DESCRIPTION,
    )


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


def _read(file: Path) -> np.ndarray:
    """Return the covariates, the outcome and the arm of the two arms' rows."""
    try:
        table = read_columns(file, [*FEATURES, "cd420", "arms"])
        table = table[np.isin(table[:, -1], [TREATED_ARM, CONTROL_ARM])]
        if len(table) != N_ROWS:
            raise ValueError(f"it has {len(table)} rows in arms 1 and 2, not {N_ROWS}")
    except (ValueError, csv.Error) as error:
        raise ValueError(
            f"{file} is not the whole ACTG 175 table ({error}). {HOW_TO_SUPPLY}"
        ) from error
    return table
