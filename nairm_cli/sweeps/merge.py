"""The shards of one sweep, joined into the run that the whole sweep would have made."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from nairm_cli.config import Config, load_config
from nairm_cli.errors import InputError
from nairm_cli.jobs import Job, Run, Summary
from nairm_cli.jobs.resume import difference
from nairm_cli.storage import CONFIG, SUMMARY
from nairm_cli.storage.claim import read_claim
from nairm_cli.storage.folder import holds_run
from nairm_cli.storage.reader import damaged, open_run
from nairm_cli.sweeps.grid import Grid, Shard
from nairm_cli.sweeps.journal import JOURNAL, Entry, appending, read_journal, summaries
from nairm_cli.sweeps.sweep import FILES, KEYS, checked_already, gather

MOST_NAMED = 20  # shards in one message


class Part(NamedTuple):
    """One shard's run folder."""

    folder: Path
    command: str
    shard: Shard
    variant: str  # what follows the shard in its job's variant
    seconds: float


def merge_job(paths: Sequence[Path]) -> tuple[Job, Config]:
    """The job that writes the merged run, and its config. The model is never executed.

    Raises InputError unless the paths are, or hold, all the shards of one sweep with all their rows.
    """
    parts = sorted(_parts(paths), key=lambda part: part.shard)
    first = parts[0]
    config = load_config(first.folder / CONFIG)

    def compute(config: Config, run: Run) -> Summary:
        assert run.folder is not None
        # Where a journal was cut short, a row whose worker was lost still shows by having no time.
        lost = {row for part in parts for row, place in read_journal(part.folder).items() if place.lost}
        with appending(run.folder.path) as append:
            saved = {
                row: append(Entry(row, summary, lost=row in lost or summary.get("solve_seconds") is None))
                for part, rows in zip(parts, found, strict=True)
                for row, summary in zip(part.shard.rows(grid), rows, strict=True)
            }
        outcome = gather(first.command, config, range(len(grid)), saved, run)
        return {**outcome, "solve_seconds": sum(part.seconds for part in parts)}

    _refuse_strangers(parts, config)
    grid = Grid.of(first.command, config)
    faults = _absent(parts)
    found = [_rows(part, grid) for part in parts]
    for part, rows in zip(parts, found, strict=True):
        if len(rows) < (count := len(part.shard.rows(grid))):
            faults.append(
                f"Shard {part.shard} in {part.folder} has {len(rows):,} of its {count:,} rows. "
                "Let it finish, or repeat its command with --resume."
            )
    if faults:
        raise InputError("\n".join(faults[:MOST_NAMED]))
    return Job(first.command, KEYS[first.command], checked_already, compute, FILES, first.variant), config


def _rows(part: Part, grid: Grid) -> Sequence[Summary]:
    """The shard's rows, from its journal. If that was cut short, as by a copy, its summary may have all."""
    share = part.shard.rows(grid)
    saved = {row: place for row, place in read_journal(part.folder).items() if row in share}
    if len(saved) < len(share):
        stored = open_run(part.folder).summary
        if len(stored.get("rows") or ()) == len(share):
            return stored["rows"]
        if stored["status"] != "failed":  # --resume would only print it again
            raise damaged(part.folder, f"rows are missing from both {JOURNAL} and {SUMMARY}")
    return summaries(part.folder, saved)


def _parts(paths: Sequence[Path]) -> list[Part]:
    """The shards named, and those directly inside a folder that is not itself a run."""
    parts: dict[Path, Part] = {}
    for path in paths:
        inside = [] if holds_run(path) or not path.is_dir() else sorted(filter(holds_run, path.iterdir()))
        found = [part for folder in inside or [path] if (part := _part(folder))]
        if not found:
            raise InputError(f"{path} is not a shard, and holds none. Give the folders that --shard made.")
        parts |= {part.folder.resolve(): part for part in found}
    return list(parts.values())


def _part(folder: Path) -> Part | None:
    run = open_run(folder)
    variant = str(run.summary.get("variant") or read_claim(run.path).get("variant"))
    match = re.fullmatch(r"shard (\d+/\d+) ?(.*)", variant)
    if not match or run.command not in KEYS:
        return None
    return Part(
        run.path, run.command, Shard.read(match[1]), match[2], run.summary.get("solve_seconds") or 0.0
    )


def _refuse_strangers(parts: Sequence[Part], config: Config) -> None:
    first = parts[0]
    inputs = {**config.files(), CONFIG: (first.folder / CONFIG).read_bytes()}
    for before, part in pairwise(parts):
        variant = f"shard {part.shard.number}/{first.shard.parts} {first.variant}".strip()
        expected = Job(first.command, (), checked_already, lambda config, run: {}, variant=variant)
        if cause := difference(part.folder, expected, inputs):
            raise InputError(
                f"{part.folder} does not belong with {first.folder}: {cause}. Merge the shards of one sweep."
            )
        if part.shard == before.shard:
            raise InputError(f"{before.folder} and {part.folder} are both shard {part.shard}. Leave one out.")


def _absent(parts: Sequence[Part]) -> list[str]:
    total, present = parts[0].shard.parts, {part.shard.number for part in parts}
    absent: Iterator[int] = (number for number in range(1, total + 1) if number not in present)
    names = [f"{number}/{total}" for number in islice(absent, MOST_NAMED)]
    if (more := total - len(present) - len(names)) > 0:
        names.append(f"and {more:,} more")
    return [f"Shards are missing: {', '.join(names)}. Run them, or add their folders."] if names else []
