"""Text files in whatever encoding an editor or a spreadsheet chose."""

import codecs
import re
import unicodedata
from pathlib import Path

from epiopt.problem.errors import InputError, did_you_mean

DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"
PLAIN = str.maketrans(dict.fromkeys(DASHES, "-") | dict.fromkeys(INVISIBLE, ""))
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, megabytes: int) -> bytes:
    try:
        if not path.exists():
            near = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"{path}: there is no such file.{did_you_mean(path.name, near)}")
        if not path.is_file():
            raise InputError(f"{path}: this is not a file.")
        if path.stat().st_size > megabytes * 2**20:
            raise InputError(f"{path}: the file is larger than the limit of {megabytes} MB.")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}).") from None


def decode(data: bytes, path: Path) -> str:
    """The text, with "\\n" at the ends of lines."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    raise InputError(f"{path}: this is not a text file that can be read. Save it as UTF-8.")


def fold(label: str) -> str:
    """A label without the differences that people do not mean: case, spaces and kinds of dash."""
    plain = unicodedata.normalize("NFKC", label).translate(PLAIN).casefold()
    return re.sub(r" ?([-+<>/\[\]]) ?", r"\1", " ".join(plain.replace("_", " ").split()))
