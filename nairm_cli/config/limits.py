"""How much the config layer reads: far above real use, and refused within a second or two."""

MAX_FILE_BYTES = 10_000_000  # a config or a model file
MAX_VALUES = 350_000  # names and values in a config, with its aliases written out
MAX_DEPTH = 20  # lists and mappings inside each other
MAX_ALIASES = 10_000
MAX_ENTRIES = 100_000  # in one list or mapping
MAX_STATE = 1_000_000  # numbers in a state file: as many as a problem may have variables
MAX_TABLE_BYTES = 100_000_000  # a state file or an input table
MAX_CELLS = 5_000_000  # in such a file
MAX_MISTAKES = 30  # reported at once; the rest are counted
