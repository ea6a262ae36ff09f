"""MkDocs hooks. The pages are written to be read in the repository; this makes a site of them as they are.

It adds the files outside docs/ that they link to, and a reference page for the public API.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

import nairm_cli

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE = {"index.md": "README.md"} | {
    name: name for name in ("CONTRIBUTING.md", "CHANGELOG.md", "CITATION.cff", "LICENSE")
}
# The classes' other methods serve the solver, and may change.
METHODS = {
    "Problem": ["f", "jac", "with_parameters"],
    "ReducedModel": ["rhs", "lift", "project", "start", "simulate", "problem", "export"],
}


def api_entry(name):
    home, members = getattr(nairm_cli, name).__module__, METHODS.get(name, False)
    return f"::: {home}.{name}\n    options: {{members: {members}, inherited_members: {members}}}"


def api_page():
    """Functions first, and then classes."""
    names = sorted(nairm_cli.__all__, key=lambda name: (name[0].isupper(), name))
    intro = "Import all of these from `nairm_cli`. [Python](python.md) has examples, and more on results."
    return "\n\n".join(["# API reference", intro, *map(api_entry, names)])


def on_files(files, config):
    examples = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("configs/**/*.*")]
    for address, source in (OUTSIDE | {name: name for name in examples}).items():
        files.append(File.generated(config, address, abs_src_path=str(ROOT / source)))
    files.append(File.generated(config, "api.md", content=api_page()))
    return files


def on_page_markdown(markdown, **_):
    """On the site, docs/ and the repository's root are one folder."""
    return re.sub(r"\]\((?:\.\./|docs/)", "](", markdown).replace("](README.md", "](index.md")
