"""Text to tokens. An annotation is one token, so that drawings and manuals cost almost nothing."""

import re
from typing import NamedTuple

from bridge.syntax.source import Place, Source

NAME, NUMBER, STRING, END_OF_FILE = "a name", "a number", "a string", "the end of the file"

MAX_ANNOTATION_NESTING = 24

KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """algorithm and annotation block break class connect connector constant constrainedby der discrete
        each else elseif elsewhen encapsulated end enumeration equation expandable extends external false
        final flow for function if import impure in initial inner input loop model not operator or outer
        output package parameter partial protected public pure record redeclare replaceable return stream
        then true type when while within""",
    )
)

_STRING = r'"(?:[^"\\]++|\\.)*+"'
_QUOTED_NAME = r"'(?:[^'\\\n]++|\\.)++'"
_COMMENT = r"//[^\n]*+|/\*.*?\*/"
_SPACE = rf"(?:\s++|{_COMMENT})*+"


def _brackets(depth: int) -> str:
    deeper = f"|{_brackets(depth - 1)}" if depth > 1 else ""
    return rf"""\((?:[^()"'/]++|{_STRING}{deeper}|{_QUOTED_NAME}|{_COMMENT}|/)*+\)"""


_TOKEN = re.compile(
    rf"""{_SPACE}(?:
        annotation{_SPACE}({_brackets(MAX_ANNOTATION_NESTING)})
      | ([A-Za-z_][A-Za-z_0-9]*+|{_QUOTED_NAME})
      | ((?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)
      | (:=|==|<=|>=|<>|->|\.[-+*/^]|/(?!\*)|[-+*^=<>()\[\]{{}},;:.])
      | ({_STRING})
      | (.|\Z))""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPES = {"a": "\a", "b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_STRAY = {
    '"': ("this string is never closed", 'End it with `"`, and write a quote inside it as `\\"`.'),
    "'": (
        "this quoted name is never closed",
        "End it with `'`. A derivative is `der(x)`, a transpose `transpose(A)`.",
    ),
    "/": ("this comment is never closed", "End it with `*/`."),
    "!": ("unexpected `!`", "Write `not` to negate, and `<>` for 'not equal'."),
    "&": ("unexpected `&`", "Write `and`."),
    "|": ("unexpected `|`", "Write `or`."),
    "#": ("unexpected `#`", "A comment starts with `//`."),
    "%": ("unexpected `%`", "A comment starts with `//`; the remainder is `mod(a, b)`."),
}


class Tokens(NamedTuple):
    """Parallel lists. The kind of a keyword or a sign is its own text."""

    kinds: list[str]
    texts: list[str]
    offsets: list[int]


def tokenize(source: Source, start: int, end: int) -> Tokens:
    kinds, texts, offsets = tokens = Tokens([], [], [])
    for match in _TOKEN.finditer(source.text, start, end):
        group = match.lastindex or 0
        text = match[group]
        if group == 2:
            kinds.append(text if text in KEYWORDS else NAME)
        elif group == 4:
            kinds.append(text)
        elif group < 6:
            kinds.append("annotation" if group == 1 else NUMBER if group == 3 else STRING)
        elif text:
            remedy = "Outside strings, comments and quoted names, only ASCII letters and signs are allowed."
            fault = _STRAY.get(text, (f"unexpected character {text!r}", remedy))
            raise Place(source, match.start(group)).error(*fault)
        else:
            break
        texts.append(text)
        offsets.append(match.start(group))
    last = offsets[-1] + len(texts[-1]) if offsets else start
    # The padding lets the parser look ahead without a bounds check.
    kinds += [END_OF_FILE] * 3
    texts += [""] * 3
    offsets += [last] * 3
    return tokens


def string_value(token: str) -> str:
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), token[1:-1], flags=re.DOTALL)
