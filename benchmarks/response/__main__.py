"""python -m benchmarks.response [speed | calibration [CURVE...]]"""

import sys

from benchmarks.response import calibration, speed

if sys.argv[1:2] != ["calibration"]:
    speed.report()
    print()
if sys.argv[1:2] != ["speed"]:
    calibration.report(sys.argv[2:])
