"""Evaluating and simulating a reduced model. These files become reduced.py, so they use only NumPy."""

from nairm_cli.algorithms.reduce.standalone.manifold import SLACK, TUBE_SLACK, Outside
from nairm_cli.algorithms.reduce.standalone.model import Model
from nairm_cli.algorithms.reduce.standalone.series import Sum

__all__ = ["FILES", "SLACK", "TUBE_SLACK", "Model", "Outside", "Sum"]

FILES = (
    "series.py",
    "manifold.py",
    "signals.py",
    "integrator.py",
    "model.py",
)  # each needs only earlier ones
