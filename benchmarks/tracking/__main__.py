import sys

from benchmarks.tracking import main

main(sys.argv[1:])
