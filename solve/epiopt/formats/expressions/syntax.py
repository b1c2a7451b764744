"""The expression language's syntax: text to a tree. Nothing here, or anywhere, executes the text."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from epiopt.formats.text import PLAIN
from epiopt.problem.errors import InputError
from epiopt.problem.text import shown

MOST_CHARACTERS = 10_000
MOST_DEPTH = 40


class ExpressionError(InputError):
    """A fault at one position of an expression's text."""

    def __init__(self, message: str, position: int = 0) -> None:
        super().__init__(message)
        self.position = position


@dataclass(frozen=True, eq=False)
class Node:
    """One of: number, date, name, label, call, index, negate, power, sum, product, compare.

    A sum, product or comparison holds a whole chain, with an operator between each two parts, so that
    a long formula is not a deep tree.
    """

    kind: str
    position: int
    text: str = ""  # the number, date, name, label or function
    parts: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def error(self, message: str) -> ExpressionError:
        return ExpressionError(message, self.position)


@lru_cache(maxsize=10_000)
def canonical(name: str) -> str:
    """One spelling for letters that look alike, such as the micro sign and mu, or R₀ and R0."""
    return unicodedata.normalize("NFKC", name)


_NAME = r"[^\W\d⁰¹²³⁴-⁹](?:[^\W⁰¹²³⁴-⁹]|[\u0300-\u036f])*"
_DATE = (
    r"(?:[0-9]{4}-[01][0-9]-[0-3][0-9]|(?:19|20)[0-9]{2}(?:-[0-9]{1,2}-|/[0-9]{1,2}/)[0-9]{1,2})"
    r"(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?"
)
# Other spellings of a date would pass for arithmetic. A round number, as in 1/7/2000, is meant as that.
_YEAR = r"(?:19|20)(?!00)[0-9]{2}"
_NEARLY_DATE = rf"[0-3]?[0-9](?:/[0-3]?[0-9]/|-[0-3]?[0-9]-){_YEAR}|{_YEAR}-(?:0[1-9]|1[0-2])"
_TOKEN = re.compile(
    rf"""(?P<date>(?:{_DATE})(?![\w.]))
    |(?P<nearly_date>(?:{_NEARLY_DATE})(?![\w.]))
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_NAME})
    |(?P<label>"[^"]*"|'[^']*'|[“„][^“”]*[“”]|‘[^’]*’)
    |(?P<raised>⁻?[⁰¹²³⁴-⁹]+)
    |(?P<sign>\*\*|<=|>=|==|=<|=>|!=|[-+*/^@<>=()\[\],≤≥⩽⩾≦≧×·⋅∙∗÷∕])""",
    re.VERBOSE,
)
_SIGNS = {"**": "^"} | dict.fromkeys("≤⩽≦", "<=") | dict.fromkeys("≥⩾≧", ">=")
_SIGNS |= dict.fromkeys("×·⋅∙∗", "*") | dict.fromkeys("÷∕", "/")
_CHAINS = (("compare", ("<=", ">=", "==", "<", ">")), ("sum", ("+", "-")), ("product", ("*", "/", "@")))
_DATE_HINT = "Write a date as 2020-03-31, and arithmetic with spaces."
_HINTS = {
    "=": "Write '==' for an equality.",
    "=<": "Write '<='.",
    "=>": "Write '>='.",
    "!=": "Only <=, >= and == can be kept by an optimiser.",
    ",": "Decimals take a point, as in 0.5, and numbers have no thousands separators.",
    "%": "Write a share as a fraction, such as 0.05.",
    "and": "Chain the comparisons, as in 10 <= t <= 20, or write two constraints.",
    "if": "Write where(condition on t, a, b).",
    "|": "Write abs(x).",
}


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def day_in(node: Node) -> datetime | None:
    """The date that a node is, with or without quotation marks."""
    if node.kind not in ("date", "label") or not re.fullmatch(_DATE, node.text):
        return None
    year, month, day, hour, minute, second, *_ = (*map(int, re.findall("[0-9]+", node.text)), 0, 0, 0)
    try:
        return datetime(year, month, day, hour, minute, second)
    except ValueError:
        raise node.error(f"there is no date {node.text}. {_DATE_HINT}") from None


def _tokens(text: str) -> Iterator[Node]:
    # Invisible characters become spaces, which keeps the positions.
    text = "".join(character.translate(PLAIN) or " " for character in text)
    position = 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        match = _TOKEN.match(text, position)
        if match is None:
            sign = text[position]
            hint = "The label's quotation mark is never closed." if sign in "\"'" else _HINTS.get(sign, "")
            raise ExpressionError(f"'{shown(sign)}' has no meaning here. {hint}".strip(), position)
        kind, word = str(match.lastgroup), match[0]
        if kind == "nearly_date":
            raise ExpressionError(f"'{word}' looks like a date. {_DATE_HINT}", position)
        if kind == "raised":
            yield Node("sign", position, "^")
            kind, word = "number", canonical(word).translate(PLAIN)
        yield Node(kind, position, word[1:-1] if kind == "label" else _SIGNS.get(word, word))
        position = match.end()
    yield Node("end", len(text))


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = list(_tokens(text))[::-1]
        self.depth = 0

    def take(self, *signs: str) -> Node | None:
        token = self.tokens[-1]
        return self.tokens.pop() if token.kind == "sign" and token.text in signs else None

    def close(self, opening: Node | None, sign: str = "") -> None:
        """Take the closing bracket, or with no opening one expect the end."""
        token = self.tokens[-1]
        if self.take(sign) or (token.kind == "end" and opening is None):
            return
        if opening is not None and token.kind == "end":
            raise opening.error(f"this '{opening.text}' is never closed.")
        operand = token.kind != "sign" or token.text == "("
        hint = _HINTS.get(token.text, "Is a '*' missing before it?" if operand else "")
        raise token.error(f"'{shown(token.text)}' is not expected here. {hint}".strip())

    def chain(self, level: int = 0) -> Node:
        if level == len(_CHAINS):
            return self.signed()
        kind, signs = _CHAINS[level]
        parts, operators = [self.chain(level + 1)], []
        while sign := self.take(*signs):
            operators.append(sign)
            parts.append(self.chain(level + 1))
        if not operators:
            return parts[0]
        return Node(kind, operators[0].position, "", tuple(parts), tuple(sign.text for sign in operators))

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > MOST_DEPTH:
            raise self.tokens[-1].error(f"the expression is nested deeper than the limit of {MOST_DEPTH}.")

    def signed(self) -> Node:
        """As in mathematics, -x^2 is -(x^2) and a^b^c is a^(b^c)."""
        depth = self.depth
        self.deeper()
        if sign := self.take("+", "-"):
            node = self.signed()
            node = node if sign.text == "+" else Node("negate", sign.position, parts=(node,))
        else:
            node = self.atom()
            while opening := self.take("["):
                self.deeper()
                node = Node("index", opening.position, parts=(node, *self.listed(opening, "]")))
            if sign := self.take("^"):
                node = Node("power", sign.position, parts=(node, self.signed()))
        self.depth = depth
        return node

    def listed(self, opening: Node, closing: str) -> tuple[Node, ...]:
        parts = [self.chain()]
        while self.take(","):
            parts.append(self.chain())
        self.close(opening, closing)
        return tuple(parts)

    def atom(self) -> Node:
        if opening := self.take("("):
            node = self.chain()
            self.close(opening, ")")
            return node
        token = self.tokens[-1]
        if token.kind == "end":
            raise token.error("the expression ends where a number or a name should follow.")
        if token.kind == "sign":
            raise token.error(f"a number or a name should come before '{token.text}'.")
        self.tokens.pop()
        if token.kind == "number" and not math.isfinite(float(token.text)):
            raise token.error(f"the number {shown(token.text)} is too large.")
        if token.kind == "name" and (opening := self.take("(")):
            return Node("call", token.position, token.text, self.listed(opening, ")"))
        return token


def parse(text: str) -> Node:
    """The tree of an expression. Raises ExpressionError, which holds the position of the fault."""
    if len(text) > MOST_CHARACTERS:
        raise ExpressionError(f"the expression is longer than the limit of {MOST_CHARACTERS:,} characters.")
    if not text.strip():
        raise ExpressionError("the expression is empty.")
    parser = _Parser(text)
    tree = parser.chain()
    parser.close(None)
    return tree


def render(node: Node) -> str:
    """The expression in one standard spelling."""
    if not node.parts:
        return f'"{node.text}"' if node.kind == "label" else node.text
    if node.kind == "call":
        return f"{node.text}({', '.join(map(render, node.parts))})"
    rank = ("compare", "sum", "product", "negate", "power", "index")
    inner = rank[: rank.index(node.kind) + 1]
    first, *rest = (f"({render(part)})" if part.kind in inner else render(part) for part in node.parts)
    if node.kind == "index":
        return f"{first}[{', '.join(rest)}]"
    if node.kind in ("negate", "power"):
        return f"{first}^{rest[0]}" if rest else f"-{first}"
    return first + "".join(f" {sign} {part}" for sign, part in zip(node.operators, rest, strict=True))
