"""One pass over TOML text that forgives what editors do to it, and finds the line of every key.

tomllib does the parsing, but reports no positions and knows only ASCII keys and minus signs.
"""

import json
import re
import tomllib
from dataclasses import dataclass, field

from epiopt.formats.text import DASHES, PLAIN

MOST_NESTING = 10
Keys = tuple[str, ...]

_TOKEN = re.compile(
    r"""(?P<comment>\#[^\n]*)
    |(?P<string>\"\"\"(?:[^\\]|\\.|\\\Z)*?(?:\"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)
        |"(?:[^"\\\n]|\\[^\n])*"?|'[^'\n]*'?)
    |(?P<curly>[“„”](?:[^“„”"\n]|"[^"“„”\n]*")*[“”]|‘[^‘’\n]*’)
    |(?P<space>[^\S\n]+)
    |(?P<word>[^\s\#"'“„”‘=.,\[\]{}]+)
    |(?P<sign>.)""",
    re.VERBOSE | re.DOTALL,
)
_PATH = re.compile(r'(?i)".*\.(csv|tsv|txt|xlsx|toml|py)"')


class TooDeep(Exception):
    def __init__(self, line: int) -> None:
        self.line = line


@dataclass
class Tidied:
    pieces: list[str] = field(default_factory=list)
    lines: dict[Keys, int] = field(default_factory=dict)

    @property
    def text(self) -> str:
        return "".join(self.pieces)


def _parsed(string: str) -> str | None:
    try:
        return str(tomllib.loads(f"key = {string}")["key"])
    except tomllib.TOMLDecodeError:
        return None


def tidy(text: str) -> Tidied:
    """Standard TOML in which every statement starts on the same line as in `text`."""
    result = Tidied()
    table: Keys = ()
    key: Keys = ()
    opened: list[tuple[str, Keys]] = []  # brackets of the value being read, each with its key
    in_key, in_header, line, owed = True, False, 1, 0
    for match in _TOKEN.finditer(text):
        kind, token = match.lastgroup, match[0]
        inline = any(bracket == "{" for bracket, _ in opened)
        if kind == "space":
            token = " "
        elif kind == "comment":
            token = ""
        elif kind == "curly":
            token = json.dumps(token[1:-1], ensure_ascii=False)
        elif kind == "word":
            token = token.translate(PLAIN)
        elif kind == "string" and _PATH.fullmatch(token) and _parsed(token) is None:
            token = re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", token)  # a Windows path

        if in_key and kind in ("word", "string", "curly") and token:
            key += (_parsed(token) or token,) if token[0] in "\"'" else (token,)
            result.lines.setdefault(key if in_header else (opened[-1][1] if opened else table) + key, line)
            if kind == "word" and not token.isascii() and not set(token) & set(DASHES):
                token = json.dumps(token, ensure_ascii=False)
        elif token == "\n" and inline:  # an inline table may span lines
            token, owed = " ", owed + 1
        elif token == "\n" and not opened:
            token, owed, in_key, in_header, key = "\n" * (1 + owed), 0, True, False, ()
        elif token == "[" and in_key and not opened and not key:
            in_header = True
        elif token == "]" and in_header:
            table = key
        elif token == "=":
            in_key = False
        elif token in ("[", "{"):
            opened.append((token, (opened[-1][1] if opened else table) + key))
            in_key, key = token == "{", ()
        elif token in ("]", "}") and opened:
            opened.pop()
            in_key, key = False, ()
            while token == "}" and result.pieces[-1] in (" ", ""):
                result.pieces.pop()
            if token == "}" and result.pieces[-1] == ",":
                result.pieces.pop()
        elif token == "," and opened:
            in_key, key = opened[-1][0] == "{", ()
        if max(len(opened), len(key)) > MOST_NESTING:
            raise TooDeep(line)
        result.pieces.append(token)
        line += match[0].count("\n")
    return result
