"""Which folder --resume means, and whether it holds the same run."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from nairm_cli.config import Config, load_config
from nairm_cli.errors import InputError
from nairm_cli.jobs import Job
from nairm_cli.storage import CONFIG, SUMMARY, UNFINISHED
from nairm_cli.storage.claim import is_running, read_claim
from nairm_cli.storage.folder import RUNS
from nairm_cli.storage.reader import read_summary, reading

CHANGES_SHOWN = 5


def _changed_keys(before: Any, now: Any, key: str = "") -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict) and list(before) == list(now):
        for name in now:
            yield from _changed_keys(before[name], now[name], f"{key}.{name}" if key else name)
    elif repr(before) != repr(now):  # unlike ==, this sees the order of equations and of a grid's axes
        yield key or "its sections"


def _changed_settings(*texts: bytes) -> list[str]:
    return [] if texts[0] == texts[1] else [*_changed_keys(*(yaml.load(t, yaml.BaseLoader) for t in texts))]


def as_begun(folder: Path, config: Config) -> Config:
    """The config with the folder's atol, unless it gives one. Format 1 stored a number where auto is now."""
    with suppress(OSError, KeyError, TypeError, yaml.YAMLError, InputError):
        atol = yaml.load((folder / CONFIG).read_bytes(), yaml.BaseLoader)["solver"]["atol"]
        if atol != "auto" and "atol" not in config.solver.model_fields_set:
            return config.with_settings({"solver.atol": atol})
    return config


def inputs_of(config: Config) -> dict[str, bytes]:
    """The files that a run stores of its config."""
    return {**config.files(), CONFIG: config.resolved_yaml().encode()}


def difference(folder: Path, job: Job, inputs: Mapping[str, bytes]) -> str | None:
    """How the folder's run differs from this one, if it does. inputs are the config and its files."""
    earlier = read_summary(folder) if (folder / SUMMARY).exists() else read_claim(folder)
    if earlier and (earlier.get("command"), earlier.get("variant", "")) != (job.command, job.variant):
        return f"it is a run of {earlier.get('command')} {earlier.get('variant', '')}".strip()
    if not (folder / CONFIG).exists() and (folder / UNFINISHED).exists() and not (folder / SUMMARY).exists():
        return None  # killed before it had stored anything
    with reading(folder, CONFIG):
        changed = _changed_settings((folder / CONFIG).read_bytes(), inputs[CONFIG])
    if changed:  # an earlier release did not list the settings that have been added since
        with suppress(InputError):
            today = load_config(folder / CONFIG).resolved_yaml().encode()
            changed = _changed_settings(today, inputs[CONFIG])
    for name in sorted(inputs.keys() - {CONFIG}):
        if not (folder / name).is_file() or (folder / name).read_bytes() != inputs[name]:
            changed.append(name)
    return f"the config has changed ({', '.join(changed[:CHANGES_SHOWN])})" if changed else None


def latest_unfinished(job: Job, config: Config) -> Path:
    """The newest unfinished run of this config under runs/."""
    for claim in sorted(RUNS.glob(f"*/{UNFINISHED}"), reverse=True):
        folder = claim.parent
        try:
            inputs = inputs_of(as_begun(folder, config))
            if (folder / CONFIG).exists() and not difference(folder, job, inputs) and not is_running(folder):
                return folder
        except InputError:
            continue  # a damaged folder is no reason to give up on the others
    raise InputError(
        f"--resume found no unfinished {job.command} run of this config under {RUNS}/. "
        "Name the folder with --out, or leave out --resume."
    )
