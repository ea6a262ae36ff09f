import sys

from benchmarks.published import main

main(sys.argv[1:])
