"""Conserved totals on the screen."""

from collections.abc import Mapping
from textwrap import wrap

from nairm_cli.cli.terminal import ROWS_SHOWN, number

WIDTH = 78
MOST_LINES = 3  # of one law


def totals(conserved: Mapping[str, float | None] | None) -> list[str]:
    """Each law with its total, under a heading; nothing if there is none."""
    if not conserved:
        return []
    lines = ["", "Conserved totals, which p does not count"]
    for law, total in list(conserved.items())[:ROWS_SHOWN]:
        *first, last = wrap(
            law,
            WIDTH - 16,
            initial_indent="  ",
            subsequent_indent="    ",
            max_lines=MOST_LINES,
            placeholder=" …",
        )
        lines += [*first, last if total is None else f"{last} = {number(total, '.7g')}"]
    more = len(conserved) - ROWS_SHOWN
    return lines + [f"... {more} more; --json prints them all"] * (more > 0)
