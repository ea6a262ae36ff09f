"""A seeded part of the study of invariances, for spectra."""

from benchmarks.invariance.spectra import outcomes
from benchmarks.published.tuning import TUNING

NAMES = ("michaelis-menten", "primary-hiv", "fitzhugh-nagumo")


def test_exponents_do_not_depend_on_how_a_model_is_written():
    models = [model for model in TUNING if model.name in NAMES]
    found = list(outcomes(models, ["all"], seed=1))
    assert len(found) == len(NAMES)
    assert [each for each in found if not each.fine or each.after != "converged"] == []
