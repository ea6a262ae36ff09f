"""One comparison of a result with that of the unchanged model, and the table of them all."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    part: str  # points, spectra, laws or models
    change: str
    case: str  # the model, and whatever else identifies the run
    before: str  # the status without the change
    after: str  # and with it; crashed for any exception but a SolveError
    agrees: bool = True  # within the two estimates, where both runs have numbers
    wrong: bool = False  # converged, and further from the truth than a default tolerance may allow
    detail: str = ""

    @property
    def kept(self) -> bool:
        """Whether the status is the same, or better."""
        return self.after in (self.before, "converged")

    @property
    def fine(self) -> bool:
        return self.kept and self.agrees and not self.wrong


def table(outcomes: Sequence[Outcome]) -> str:
    """In Markdown: a row for each part and change, and one for each part's sum."""
    lines = [
        "| result | change | runs | status kept | beyond the estimates | wrongly converged |",
        "| --- " * 6 + "|",
    ]
    for part in dict.fromkeys(each.part for each in outcomes):
        own = [each for each in outcomes if each.part == part]
        groups = {
            change: [each for each in own if each.change == change]
            for change in dict.fromkeys(each.change for each in own)
        }
        for change, group in (groups | {"**sum**": own}).items():
            kept = sum(each.kept for each in group)
            apart, wrong = sum(not each.agrees for each in group), sum(each.wrong for each in group)
            lines.append(
                f"| {part} | {change} | {len(group)} | {kept} ({kept / len(group):.0%}) | {apart} | {wrong} |"
            )
    return "\n".join(lines)
