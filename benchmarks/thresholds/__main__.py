import sys

from benchmarks.thresholds.command import main

main(sys.argv[1:])
