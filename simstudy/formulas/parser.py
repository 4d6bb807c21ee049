"""From text to a tree, by the grammar and the precedence of R (see ?Syntax).

Python's methods, lists and dictionaries are read too, where R has no other meaning for them.
"""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NoReturn

from .. import limits
from ..errors import InputError
from .evaluation import NAMES
from .from_pandas import ATTRIBUTES
from .syntax import COMPARISONS, Call, Literal, Node, Variable, bracketed
from .vectors import CODINGS, WORDS

_TOKEN = re.compile(
    r"""(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`(?P<quoted>[^`]+)`"""
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?)"
    r"|(?P<name>(?:\w+::)?(?:[^\W\d]|\.)[\w.]*(?: +\w[\w.]*)*)"
    r"|(?P<sign>%(?:[a-z*/>]*|<>)%|\*\*|//|[<>=!]=|&&|\|[|>]|<-|\S)"
)
# How tightly each binds. Python's % and // are no part of R, and bind as they do in Python.
_BINARY = {"|": 1, "&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5}
_BINARY |= {"*": 6, "/": 6, "%": 6, "//": 6, "%%": 7, "%/%": 7, "%in%": 7, ":": 8, "^": 10}
_UNARY = {"!": 3, "+": 9, "-": 9}
_SAME_AS = {"%": "%%", "//": "%/%"}
_MEMBER = re.compile(r"\.(?:(?:str|dt|cat)\.)?\w+")
# These take a type or a function by its bare name, as in .astype(int).
_TAKING_NAMES = (".astype", ".apply", ".map", ".transform")
_BARE_DATE = re.compile(r"[<>=] *((?:19|20)\d\d-\d\d-\d\d)\b")
_PACKAGES = re.compile(r"^(base|stats|splines|dplyr)::(?!lag$)")
_ADVICE = {
    "&&": "Write &, which works row by row.",
    "||": "Write |, which works row by row.",
    "=": "Write == to compare.",
    "<-": "In R it assigns; to compare with a negative number, write < -.",
    "~": "Give only what follows the ~, as in z + age.",
    "$": "Give the column's name alone.",
    "[": "Make the part that you want a column of the data.",
    "if": "Write ifelse(condition, yes, no).",
    "function": "Make the result a column of the data.",
    ".": "Name each term, as in z + age.",
    "and": "Write &.",
    "or": "Write |.",
    "not": "Write !.",
    "in": "Write %in%.",
}
_CLOSING = {"(": ")", "{": "}", "[": "]"}


@dataclass(frozen=True)
class Names:
    """These variables exist. `find` gives the one meant by a name, or raises `InputError`."""

    known: Collection[str]
    find: Callable[[str], str]


@dataclass
class _Token:
    kind: str
    text: str
    gap: str  # the spaces before it


def parse(text: str, names: Names) -> Node:
    limits.check("The number of characters", len(text), limits.FORMULA_CHARACTERS, "Shorten it.")
    if found := _BARE_DATE.search(text):
        raise InputError(f'{found[1]} is a subtraction. For a date, write "{found[1]}".')
    return _Parser(text, names).whole()


class _Parser:
    def __init__(self, text: str, names: Names) -> None:
        self._names, self._at = names, 0
        self._tokens: list[_Token] = []
        end = 0
        for found in _TOKEN.finditer(text):
            kind = str(found.lastgroup)
            word = "^" if found[0] == "**" else found[kind]
            self._tokens.append(_Token(kind, word, text[end : found.start()]))
            end = found.end()
        self._tokens.append(_Token("end", "", ""))

    def whole(self) -> Node:
        node = self._expression(0)
        if self._tokens[self._at].kind != "end":
            self._refuse(self._take())
        return node

    def _expression(self, looser: int) -> Node:
        """Read everything up to the next operator that binds no more tightly than `looser`."""
        left, compared = self._with_methods(self._operand()), False
        while (strength := _BINARY.get(sign := self._sign(), 0)) > looser:
            if compared and sign in COMPARISONS:
                raise InputError("comparisons cannot be chained. Write a < x & x < b.")
            self._take()
            right = self._expression(strength - 1 if sign == "^" else strength)
            left, compared = Call(_SAME_AS.get(sign, sign), (left, right)), sign in COMPARISONS
        return left

    def _operand(self) -> Node:
        token = self._take()
        if token.kind == "number":
            digits = token.text.removesuffix("L")
            return Literal(float(digits), digits if digits.isdecimal() else repr(float(digits)))
        if token.kind == "text":
            text = _unescaped(token.text[1:-1])
            return Literal(text, repr(text))
        if token.kind in ("name", "quoted"):
            return self._named(token)
        if token.text in _UNARY:
            return Call(token.text, (self._expression(_UNARY[token.text]),))
        if token.text not in _CLOSING:
            self._refuse(token)
        if token.text == "{" and self._is_dictionary():
            return self._dictionary()
        inside = self._call("c", _CLOSING[token.text])
        if token.text == "[":
            return replace(inside, typed=f"[{inside.label[2:-1]}]")
        if any(inside.keywords):
            self._refuse(_Token("sign", "=", ""))
        if len(inside.arguments) != 1:
            return replace(inside, typed=inside.label[1:])
        (node,) = inside.arguments
        return node if token.text == "(" else Call("I", (node,), ("",), typed=node.label)

    def _named(self, token: _Token) -> Node:
        name, is_plain = token.text, token.kind == "name"
        is_unknown = is_plain and name not in self._names.known
        is_called = is_plain and self._sign() == "("
        if (is_unknown or is_called) and (column := self._before_method(token)):
            return column
        if is_unknown and name in WORDS and not is_called:
            return Literal(name, name, is_word=True)
        if is_unknown and _ADVICE.keys() & name.split():
            self._refuse(token)
        if is_called:
            return self._function(_PACKAGES.sub("", name))
        if self._sign() == "$":
            self._refuse(self._take())
        token.text = self._names.find(name)
        return Variable(token.text)

    def _function(self, name: str) -> Call:
        start = self._at - 1
        self._take()
        call = self._call(name, ")")
        if name == "as.factor":  # coefficients' names are public, and have always shown factor
            return replace(call, typed=call.label.removeprefix("as."))
        return self._as_typed(call, start) if name == "lag" else self._indexed(call)

    def _before_method(self, token: _Token) -> Variable | None:
        """Split a name such as day.round, since R allows dots in names, and return its column."""
        name = token.text
        if name in NAMES or name in WORDS:
            return None
        for dot in reversed([found.start() for found in re.finditer(r"(?<=.)\.", name)]):
            member = _MEMBER.match(name, dot)
            if not member or member[0] not in (*NAMES, ".str"):
                continue
            is_last = member.end() == len(name) and self._sign() not in ("(", "[")
            if is_last and member[0] not in ATTRIBUTES:
                continue
            with suppress(InputError):
                token.text = self._names.find(name[:dot])
                self._tokens.insert(self._at, _Token("name", name[dot:], ""))
                return Variable(token.text)
        return None

    def _with_methods(self, node: Node) -> Node:
        """Read any methods that follow. x.round(1) is the call `.round(x, 1)`."""
        while (token := self._tokens[self._at]).kind == "name" and not token.gap:
            if not (member := _MEMBER.match(token.text)):
                break
            self._take()
            name, rest = member[0], token.text[member.end() :]
            if rest:
                token.text = name
                self._tokens.insert(self._at, _Token("name", rest, ""))
            call, label = Call(name, ()), name
            if name == ".str" and self._sign() == "[":
                call = self._characters()
                name, label = call.function, call.label
            elif name not in ATTRIBUTES:
                if self._take().text != "(":
                    raise InputError(f"{name} is not supported. Make it a column of the data.")
                call = self._call(name, ")")
                label = call.label
            arguments, keywords = (node, *call.arguments), ("", *call.keywords)
            node = Call(name, arguments, keywords, typed=bracketed(node) + label)
        return node

    def _characters(self) -> Call:
        """Read the brackets of x.str[0] or x.str[1:3]."""
        self._take()
        ends = [self._index()]
        if self._sign() == ":":
            self._take()
            ends.append(self._index())
        self._expect("]", "]")
        label = f".str[{':'.join(end.label for end in ends)}]"
        function = ".str.get" if len(ends) == 1 else ".str.slice"
        return Call(function, tuple(ends), ("",) * len(ends), typed=label)

    def _index(self) -> Node:
        if self._sign() in (":", "]"):
            return Literal("None", "", is_word=True)
        return self._expression(_BINARY[":"])

    def _is_dictionary(self) -> bool:
        """Tell {"home": 1} from {x}, which is I(x)."""
        key = 1 if self._sign() == "-" else 0
        ahead = self._tokens[self._at + key : self._at + key + 2]
        return [token.text for token in ahead[1:]] == [":"]

    def _dictionary(self) -> Call:
        """Read {key: value, …} as the call `dict(key, value, …)`."""
        entries: list[Node] = []
        while self._sign() != "}":
            entries.append(self._expression(_BINARY[":"]))
            self._expect(":", "}")
            entries.append(self._expression(0))
            if self._sign() != "}":
                self._expect(",", "}")
        self._take()
        pairs = zip(entries[::2], entries[1::2], strict=True)
        label = ", ".join(f"{key.label}: {value.label}" for key, value in pairs)
        return Call("dict", tuple(entries), ("",) * len(entries), typed=f"{{{label}}}")

    def _call(self, function: str, closing: str) -> Call:
        arguments: list[Node] = []
        keywords = []
        while self._sign() != closing:
            keyword = ""
            if self._tokens[self._at].kind == "name" and self._sign(1) == "=":
                keyword, _ = self._take().text, self._take()
            keywords.append(keyword)
            if self._is_bare_name(function, keyword, len(arguments)):
                name = self._take().text
                arguments.append(Literal(name, name))
            else:
                arguments.append(self._expression(0))
            if self._sign() != closing:
                self._expect(",", closing)
        self._take()
        return Call(function, tuple(arguments), tuple(keywords))

    def _is_bare_name(self, function: str, keyword: str, place: int) -> bool:
        """Tell whether the next argument names a function or a type, as sum does in C(x, sum)."""
        token = self._tokens[self._at]
        if token.kind != "name":
            return False
        if keyword == "FUN" or function in _TAKING_NAMES:
            if token.text.split()[0] == "lambda":
                raise InputError("a lambda is not supported. Write ifelse(condition, yes, no).")
            return True
        return function == "C" and place > 0 and token.text in CODINGS

    def _expect(self, sign: str, closing: str) -> None:
        if (token := self._take()).kind == "end":
            raise InputError(f"a bracket is not closed. Add the {closing}.")
        if token.text != sign:
            self._refuse(token)

    def _indexed(self, call: Call) -> Call:
        """Read one column of a call's result, as in scale(age)[, 1]."""
        if self._sign() != "[" or self._sign(1) != ",":
            return call
        self._at += 2
        index = self._call("[", "]")
        label = f"{call.label}[, {index.label[2:-1]}]"
        return Call("[", (call, *index.arguments), ("", *index.keywords), typed=label)

    def _as_typed(self, call: Call, start: int) -> Call:
        """A lag keeps the user's own spacing in its label."""
        typed = "".join(token.gap + token.text for token in self._tokens[start : self._at])
        return call if "%" in typed else replace(call, typed=typed.strip().replace("^", "**"))

    def _sign(self, ahead: int = 0) -> str:
        token = self._tokens[self._at + ahead]
        return token.text if token.kind == "sign" else ""

    def _take(self) -> _Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _refuse(self, token: _Token) -> NoReturn:
        if token.kind == "end":
            raise InputError("the text ends where a term should follow. Complete it.")
        for word in token.text.split():
            if word in _ADVICE:
                raise InputError(f"`{word}` is not supported here. {_ADVICE[word]}")
        if token.text in "\"'`":
            raise InputError(f"a quotation mark ({token.text}) is not closed. Close it.")
        if token.text in "“”‘’":
            raise InputError(f"{token.text} is a curly quotation mark. Type a straight one.")
        raise InputError(
            f"`{token.text}` is not supported here. A formula looks like "
            "z + factor(site) + I(day^2) + lag(y); put `backticks` round an awkward name."
        )


def _unescaped(text: str) -> str:
    def one(found: re.Match[str]) -> str:
        code = found[1]
        return chr(int(code[1:], 16)) if code[1:] else {"n": "\n", "t": "\t"}.get(code, code)

    return re.sub(r"\\(u[0-9a-fA-F]{4}|.)", one, text)
