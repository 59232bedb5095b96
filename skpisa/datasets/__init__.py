"""Simulated trials with a known effect, and the ACTG 175 trial."""

from ._actg175 import fetch_actg175
from ._simulated import make_trial

__all__ = ["fetch_actg175", "make_trial"]
