"""Sweeps: a grid of settings, run row by row on workers, saved as it goes, and gathered into tables.

Every row is a cold solve of its own config. That is what makes it equal to the single run, whatever
the order, the number of workers or the shard. Only sweep.batch departs from it: see together.py.
"""
