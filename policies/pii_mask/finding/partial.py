"""Works out, from a regular expression, when a stream must wait for more text.

The answer at a position can change only if matching from there runs into the end of the text. So we let
every part of the expression also match "the end of the text", and require the end after the whole. The
result matches exactly the unfinished attempts. Neither `re` nor RE2 offers such partial matching itself.

The expression must already have compiled, and must have no backreferences.
"""

import re
from typing import NamedTuple

# What `*`, `+` and `{n,}` are cut to. It covers a SHA-256 in hex, the longest id in common use.
MOST_REPEATS = 64

_TOKEN = re.compile(
    r"""(?P<flags>\(\?[a-zA-Z-]*\))
      | (?P<open>\((?:\?(?:<?[=!]|P?<\w+>|[a-zA-Z-]*:))?)
      | (?P<assertion>[$^]|\\[AbBzZ])
      | \[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]\\])*\]
      | \\(?:[pPx]\{[^}]*\}|[pP].|x..|u....|[0-7]{1,3}|.)
      | .""",
    re.VERBOSE | re.DOTALL,
)
_REPEAT = re.compile(r"(?:([*+?])|\{(0|[1-9][0-9]*)(,(?:0|[1-9][0-9]*)?)?\})(\??)")


class Expression(NamedTuple):
    bounded: str  # This is the expression with a bound on every repetition.
    partial: str
    shortest: int
    reach: int  # An attempt reads at most this many characters.


def analyse(pattern: str, end: str) -> Expression:
    """`end` is how the engine spells the end of the text."""
    whole = _Parser(pattern, end).alternatives(is_outermost=True)
    return whole._replace(partial=f"(?:{whole.partial}){end}")


class _Parser:
    def __init__(self, pattern: str, end: str) -> None:
        self._pattern = pattern
        self._end = end
        self._at = 0

    def alternatives(self, is_outermost: bool = False) -> Expression:
        branches: list[list[Expression]] = [[]]
        while (token := _TOKEN.match(self._pattern, self._at)) is not None:
            self._at = token.end()
            if token[0] == ")":
                break
            if token[0] == "|":
                branches.append([])
            elif _REPEAT.match(self._pattern, token.start()):
                # RE2 reads a(?i)* as a*, which would escape the bounds and could match empty text.
                raise ValueError("a repetition must directly follow what it repeats")
            elif token["flags"]:
                branches[-1].append(Expression(token[0], token[0], 0, 0))
            elif token["open"]:
                branches[-1].append(self._repeated(self._group(token[0])))
            else:
                branches[-1].append(self._atom(token, is_first=is_outermost and not branches[-1]))
        return Expression(
            "|".join("".join(part.bounded for part in parts) for parts in branches),
            "|".join("".join(part.partial for part in parts) for parts in branches),
            min(sum(part.shortest for part in parts) for parts in branches),
            max(sum(part.reach for part in parts) for parts in branches),
        )

    def _atom(self, token: re.Match[str], is_first: bool) -> Expression:
        atom = token[0]
        if atom in (r"\Q", r"\C"):
            raise ValueError(f"{atom} is not supported")
        width = 0 if token["assertion"] else 1
        once = Expression(atom, f"(?:{atom}|{self._end})", width, width)
        repeated = self._repeated(once)
        if not width:
            return repeated
        if repeated is once:
            # A plain first character lets the engine skip ahead to it.
            return once._replace(partial=atom) if is_first else once
        # This says the same as a repeated group, and `re` runs it many times faster.
        too_few = f"{atom}{{0,{repeated.shortest}}}{self._end}"
        return repeated._replace(partial=f"(?:{repeated.bounded}|{too_few})")

    def _group(self, opening: str) -> Expression:
        inner = self.alternatives()
        if opening in ("(?<=", "(?<!"):
            behind = f"{opening}{inner.bounded})"
            return Expression(behind, f"(?:{behind}|{self._end})", 0, 0)
        if opening in ("(?=", "(?!"):
            ahead = f"{opening}{inner.bounded})"
            return Expression(ahead, f"(?:(?:{inner.partial}){self._end}|{ahead})", 0, inner.reach)
        plain = opening if opening.endswith(":") else "(?:"
        return inner._replace(bounded=f"{plain}{inner.bounded})", partial=f"{plain}{inner.partial})")

    def _repeated(self, part: Expression) -> Expression:
        repeat = _REPEAT.match(self._pattern, self._at)
        if repeat is None:
            return part
        self._at = repeat.end()
        sign, low, high, lazy = repeat.groups()
        if sign:
            least, most = int(sign == "+"), 1 if sign == "?" else MOST_REPEATS
        else:
            least = int(low)
            most = least + MOST_REPEATS if high == "," else int(high[1:] if high else low)
        count = f"{{{least},{most}}}{lazy}"
        return Expression(
            part.bounded + count, part.partial + count, part.shortest * least, part.reach * most
        )
