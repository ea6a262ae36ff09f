"""python -m benchmarks.reduction [honesty [NAME ...] | experiments [NAME ...] | hydrogen | SPEED]

SPEED is chafee, kse, oscillator, methane, simulate [NAME ...] or scan [CONFIG].
"""

import sys
import warnings

from threadpoolctl import threadpool_limits

from benchmarks.reduction import experiments, from_python, honesty, hydrogen, speed
from nairm_cli import AccuracyWarning

PARTS = {
    "honesty": honesty.main,
    "experiments": experiments.main,
    "hydrogen": hydrogen.main,
    "chafee": speed.chafee_infante,
    "kse": speed.kuramoto_sivashinsky,
    "oscillator": speed.shaw_pierre,
    "methane": speed.methane,
    "simulate": from_python.catalogue,
    "scan": from_python.scan,
}

if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1] not in PARTS:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", AccuracyWarning)
    with threadpool_limits(1):
        for name in sys.argv[1:2] or PARTS:
            PARTS[name](*sys.argv[2:])
