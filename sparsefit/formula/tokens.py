"""The words of a formula: operators, names, names in backticks, and Python code."""

import re
from typing import NamedTuple

from sparsefit._wording import shown

STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
# Beyond ASCII, all but spaces: accents and many scripts' vowels are not in \w.
LETTER = r"(?:\w|[^\x00-\x7f\s])"
TOKEN = re.compile(
    r"\s*(?:`(?P<quoted>[^`]*)`|(?P<operator>\*\*|%in%|[-+*/:^~()])"
    rf"|(?P<name>(?:{LETTER}|\.)++)(?P<call>\s*\(|\[)?|(?P<brace>\{{)|(?P<stray>\S))"
)
BRACKET = re.compile(rf"{STRING}|`[^`]*`|(?P<open>[(\[{{])|(?P<close>[)\]}}])")
CHAINED = re.compile(r"(?:\.(?!\d)\w+)*(?P<bracket>[(\[])?")


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def syntax_error(formula: str, start: int, problem: str) -> ValueError:
    rest = formula[start:].strip()
    where = f"at {shown(rest)}" if rest else "at its end"
    return ValueError(f"The formula {shown(formula)} fails {where}. {problem}")


def tokenize(formula: str) -> list[Token]:
    """The tokens, with one of the kind "end" after them."""
    tokens, place = [], 0
    while match := TOKEN.match(formula, place):
        start, place = match.end() - len(match[0].lstrip()), match.end()
        if match["call"] or match["brace"]:
            place = _end_of_code(formula, place - 1)
            code = formula[start:place]
            tokens.append(Token("code", code[1:-1] if match["brace"] else code, start))
        elif match["quoted"] and re.match(r"\.[a-z]", formula[place : place + 2]):
            place = _end_of_chain(formula, place)
            tokens.append(Token("code", formula[start:place], start))
        elif match["stray"] == "`":
            raise syntax_error(formula, start, "This backtick is never closed.")
        else:
            kind = str(match.lastgroup)
            tokens.append(Token(kind, match[kind], start))
    return [*tokens, Token("end", "", len(formula))]


def _end_of_code(formula: str, start: int) -> int:
    """The end of the brackets that open at `start`, and of what is chained to them."""
    depth = 0
    for match in BRACKET.finditer(formula, start):
        depth += bool(match["open"]) - bool(match["close"])
        if depth == 0:
            return _end_of_chain(formula, match.end())
    raise syntax_error(formula, start, "This bracket is never closed.")


def _end_of_chain(formula: str, start: int) -> int:
    """The end of the attributes, calls and subscripts that begin at `start`."""
    more = CHAINED.match(formula, start)
    assert more is not None
    return _end_of_code(formula, more.end() - 1) if more["bracket"] else more.end()
