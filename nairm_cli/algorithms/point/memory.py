"""The name under which points pickled in format 1 look for their warm start."""

from nairm_cli.algorithms.point.guess.warm_start import WarmStart

Memory = WarmStart
