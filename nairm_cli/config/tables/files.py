"""A file to a Table, by what its first bytes say that it is."""

from pathlib import Path

import numpy as np

from nairm_cli.config.limits import MAX_TABLE_BYTES
from nairm_cli.config.tables.arrays import from_json, from_mat, from_npy, parse_json
from nairm_cli.config.tables.delimited import from_text
from nairm_cli.config.tables.table import Table, check_size
from nairm_cli.config.text import decode, read_bytes
from nairm_cli.errors import InputError

# Workbooks and .npz, HDF5, old workbooks, gzip, Parquet, pickles, and Octave's own binary format.
NOT_READ = (b"PK\x03\x04", b"\x89HDF", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"\x80", b"Octave-1")


def read_table(path: Path, content: bytes | None = None) -> Table:
    """The table in a text, JSON, .npy or .mat file. It has at least one row.

    content is the file's, if it has been read already.
    """
    content, file = read_bytes(path, MAX_TABLE_BYTES) if content is None else content, str(path)
    if content.startswith(np.lib.format.MAGIC_PREFIX):
        table = from_npy(content, file)
    elif content.startswith(b"MATLAB") and b"MAT-file" in content[:20]:
        table = from_mat(content, file)
    elif content.startswith(NOT_READ):
        raise InputError(f"{file} is in a format that is not read. Save it as CSV, .npy, JSON or .mat.")
    elif content.startswith(b"# Created by Octave") and content.count(b"# name:") > 1:
        raise InputError(f"{file} holds several variables in Octave's text format. Save it with -v7.")
    else:
        text = decode(content)
        check_size(max(map(text.count, ",;\t\n")), file)
        is_json = path.suffix.lower() == ".json"
        table = from_json(parse_json(text, file), file) if is_json else from_text(text, file)
    if not table.rows:
        raise InputError(f"{file} holds no numbers. Is it the right file?")
    check_size(len(table.rows) * table.width, file)
    return table
