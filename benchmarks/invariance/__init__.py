"""The study of invariances: results must not depend on how a published model is written down.

changes    other units, another order, an uncoupled variable
outcome    what is counted
command    `python -m benchmarks.invariance`; each further module is one kind of result
"""
