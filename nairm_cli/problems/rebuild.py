"""A problem with other values of its parameters."""

from nairm_cli.problems.problem import Problem

with_parameters = Problem.with_parameters
