import sys

from benchmarks.invariance.command import main

main(sys.argv[1:])
