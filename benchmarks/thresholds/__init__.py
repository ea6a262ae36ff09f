"""Thresholds: the estimate against independent answers, and the speed beside bisection with LSODA."""
