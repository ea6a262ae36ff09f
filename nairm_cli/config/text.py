"""Files to clean text, whichever editor, e-mail or PDF they came through."""

import codecs
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from nairm_cli.config.limits import MAX_FILE_BYTES
from nairm_cli.errors import InputError
from nairm_cli.quoting import nearest, shown

UNREADABLE = "\ufffd"  # stands for a control character, or a byte that is not UTF-8
FILE_SIMILARITY = 0.85  # higher than for settings, as files share their suffixes
SNIFFED_BYTES = 4096  # enough to see the zero bytes of UTF-16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# \udca0 is the byte A0, the non-breaking space of the legacy code pages.
_SPACES = re.compile("[\xa0\udca0\x0b\x0c\x85\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\xad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # copied along from a web page
_UNREADABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, or an InputError that says why not."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.{_similar_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder, not a file" if os.path.isdir(path) else getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {reason}.") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB. Is it the right file?")
    return content


def find(name: str, folders: Sequence[Path]) -> Path:
    """The file or folder that a config names, in the first of folders that has it."""
    # Windows writes backslashes, and macOS may store é as two characters.
    spellings = [name, name.replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
    if name.isprintable():
        for folder in folders:
            for spelling in spellings:
                if os.path.exists(path := folder / os.path.expanduser(spelling)):
                    return path
    fix = _similar_file(folders[0] / name) or f" Paths are relative to the config's folder, {folders[0]}."
    raise InputError(f"there is no file or folder {shown(name)}.{fix}")


def _similar_file(path: Path) -> str:
    try:
        close = nearest(path.name, os.listdir(path.parent), FILE_SIMILARITY)
    except (OSError, ValueError):
        return ""
    return f" Did you mean {shown(close)}?" if close else ""


def decode(content: bytes) -> str:
    """Text with \\n for line ends and plain spaces. What cannot be read becomes UNREADABLE.

    A legacy code page is never guessed: its letters are harmless in a comment, and refused elsewhere.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:SNIFFED_BYTES]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    text = content.decode(encoding, "replace") if encoding else content.decode("utf-8", "surrogateescape")
    return _CODE_FENCE.sub("", clean(text.rstrip("\x00\x1a")))  # padding, and the end-of-file mark of DOS


def clean(text: str) -> str:
    """The same for text that is already decoded, such as a command-line argument."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _UNREADABLE.sub(UNREADABLE, _INVISIBLE.sub("", _SPACES.sub(" ", text)))
