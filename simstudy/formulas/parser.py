"""From text to a tree, by the grammar and the precedence of R (see ?Syntax)."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NoReturn

from .. import limits
from ..errors import InputError
from .syntax import COMPARISONS, Call, Literal, Node, Variable, is_call
from .words import WORDS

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
_SAME_AS = {"%": "%%", "//": "%/%", "as.factor": "factor"}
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
    """The variables that exist. `find` gives the one meant by a name, or raises `InputError`."""

    known: Collection[str]
    find: Callable[[str], str]


@dataclass
class _Token:
    kind: str
    text: str
    gap: str  # the spaces before it


def parse(text: str, names: Names) -> Node:
    limits.check("The number of characters", len(text), limits.FORMULA_CHARACTERS, "Shorten it.")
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
        """Everything up to the next operator that binds no more tightly than `looser`."""
        left, compared = self._operand(), False
        while (strength := _BINARY.get(sign := self._sign(), 0)) > looser:
            if compared and sign in COMPARISONS:
                raise InputError("comparisons cannot be chained. Write a < x & x < b.")
            self._take()
            right = self._expression(strength - (sign == "^"))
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
        if is_plain and name not in self._names.known and _ADVICE.keys() & name.split():
            self._refuse(token)
        if is_plain and self._sign() == "(":
            start, name = self._at - 1, _PACKAGES.sub("", name)
            self._take()
            call = self._call(_SAME_AS.get(name, name), ")")
            return self._as_typed(call, start) if is_call(call, "lag") else self._indexed(call)
        if is_plain and name in WORDS and name not in self._names.known:
            return Literal(name, name, is_word=True)
        if self._sign() == "$":
            self._refuse(self._take())
        token.text = self._names.find(name)
        return Variable(token.text)

    def _call(self, function: str, closing: str) -> Call:
        arguments: list[Node] = []
        keywords = []
        while self._sign() != closing:
            is_named = self._tokens[self._at].kind == "name" and self._sign(1) == "="
            keywords.append(self._tokens[self._at].text if is_named else "")
            self._at += 2 * is_named
            if keywords[-1] == "FUN" and self._tokens[self._at].kind == "name":
                name = self._take().text
                arguments.append(Literal(name, name))
            else:
                arguments.append(self._expression(0))
            if self._sign() != closing and (token := self._take()).text != ",":
                if token.kind == "end":
                    raise InputError(f"a bracket is not closed. Add the {closing}.")
                self._refuse(token)
        self._take()
        return Call(function, tuple(arguments), tuple(keywords))

    def _indexed(self, call: Call) -> Call:
        """One column of a call's result, as in scale(age)[, 1]."""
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
