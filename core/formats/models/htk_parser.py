"""The grammar of HTK model files. Macros carry over from one file to the next."""

import re
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from trellis_hmm.core.base.arrays import Floats
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.models.htk_tokens import Tokens

T = TypeVar("T")

_HARMLESS_OPTION = re.compile(
    r"<(NULLD|DIAGC|FULLC|(WAVEFORM|LPC|LPREFC|LPCEPSTRA|LPDELCEP|IREFC|MFCC|FBANK|MELSPEC|USER"
    r"|PLP|ANON)(_\w)*)>"
)
_UNSUPPORTED = {
    "several streams": ("<SWEIGHTS>", "~w", "<MSDINFO>"),
    "tied mixtures": ("<TMIX>",),
    "discrete outputs": ("<DPROB>", "<DISCRETE>"),
    "this kind of covariance": ("<LLTCOVAR>", "<LLTC>", "<INVDIAGC>", "~c"),
    "durations": ("<DURATION>", "<POISSOND>", "<GAMMAD>", "<GEND>", "~d"),
    "transforms": ("<XFORM>", "<XFORMC>", "<INPUTXFORM>", "<PARENTXFORM>", "~x", "~a", "~b", "~j"),
    "regression trees": ("~r", "<RCLASS>"),
}


class Gaussian(NamedTuple):
    mean: Floats
    covariance: Floats  # (D,) or (D, D)


State = list[tuple[float, Gaussian]]


class Definition(NamedTuple):
    """One HMM as the file has it. Shared parts are the same objects."""

    states: list[State]
    transitions: Floats  # with the entry and exit states
    where: str


class HtkParser:
    def __init__(self, limits: Limits) -> None:
        self.definitions: dict[str, Definition] = {}
        self._limits = limits
        self._macros: dict[tuple[str, str], Any] = {}
        self._dimension = 0
        self._tokens = Tokens("", "")

    def parse(self, text: str, file_name: str) -> None:
        tokens = self._tokens = Tokens(text, file_name)
        bodies: dict[str, Callable[[], object]] = {
            "~s": self._state,
            "~m": self._gaussian,
            "~u": self._mean,
            "~v": self._covariance,
            "~i": self._covariance,
            "~t": self._transitions,
        }
        while tokens.next:
            if tokens.accept("~o"):
                self._options()
            elif tokens.accept("~h"):
                self._hmm(tokens.name())
            elif tokens.next == "<BEGINHMM>":
                self._hmm(PurePosixPath(file_name).stem.strip())
            elif tokens.next in bodies:
                place, key = tokens.place, (tokens.take(), tokens.name())
                if key in self._macros and not key[1].startswith("varFloor"):
                    raise InvalidInput(f"{place}: {key[0]} {quote(key[1])} is defined twice")
                self._macros[key] = bodies[key[0]]()
            else:
                raise self._unexpected("a macro such as ~h")

    def _options(self) -> None:
        tokens = self._tokens
        while True:
            if tokens.accept("<STREAMINFO>"):
                self._one_stream()
                self._size()
            elif tokens.accept("<VECSIZE>"):
                self._size()
            elif tokens.accept("<HMMSETID>"):
                tokens.name()
            elif _HARMLESS_OPTION.fullmatch(tokens.next):
                tokens.take()
            else:
                return

    def _hmm(self, name: str) -> None:
        tokens = self._tokens
        where = f"{tokens.place}: model {quote(name)}"
        if name in self.definitions:
            raise InvalidInput(f"{where} is defined twice")
        self._limits.check("labels", len(self.definitions) + 1, where)
        self._expect("<BEGINHMM>")
        self._options()
        self._expect("<NUMSTATES>")
        n = tokens.count()
        self._limits.check("states", n - 2, where)
        self._options()
        states: dict[int, State] = {}
        while tokens.accept("<STATE>"):
            place, number = tokens.place, tokens.count()
            if number in states or not 1 < number < n:
                raise InvalidInput(f"{place}: state {number} is repeated, or not from 2 to {n - 1}")
            states[number] = self._shared("~s", self._state)
        transitions = self._shared("~t", self._transitions)
        self._expect("<ENDHMM>")
        if not states or len(states) != n - 2 or len(transitions) != n:
            raise InvalidInput(
                f"{where} declares {n} states with entry and exit, but defines {len(states)} "
                f"emitting states and a transition matrix of size {len(transitions)}"
            )
        self.definitions[name] = Definition([states[i] for i in range(2, n)], transitions, where)

    def _state(self) -> State:
        tokens = self._tokens
        size = tokens.count() if tokens.accept("<NUMMIXES>") else 1
        self._limits.check("components", size, tokens.place)
        if tokens.accept("<STREAM>"):
            self._one_stream()
        if size == 1 and tokens.next != "<MIXTURE>":
            return [(1.0, self._shared("~m", self._gaussian))]
        components: dict[int, tuple[float, Gaussian]] = {}
        while not components or tokens.next == "<MIXTURE>":
            self._expect("<MIXTURE>")
            place, number = tokens.place, tokens.count()
            if number in components or number > size:
                raise InvalidInput(f"{place}: component {number} is repeated, or over {size}")
            components[number] = float(tokens.numbers(1)[0]), self._shared("~m", self._gaussian)
        return [components[number] for number in sorted(components)]

    def _gaussian(self) -> Gaussian:
        mean = self._shared("~u", self._mean)
        covariance = self._shared("~i" if self._tokens.next == "~i" else "~v", self._covariance)
        if self._tokens.accept("<GCONST>"):
            self._tokens.numbers(1)  # It follows from the covariance.
        return Gaussian(mean, covariance)

    def _mean(self) -> Floats:
        self._expect("<MEAN>")
        return self._tokens.numbers(self._size())

    def _covariance(self) -> Floats:
        tokens = self._tokens
        if not tokens.accept("<INVCOVAR>"):
            self._expect("<VARIANCE>")
            return tokens.numbers(self._size())
        place, d = tokens.place, self._size()
        triangle = tokens.numbers(d * (d + 1) // 2)
        inverse = np.empty((d, d))
        inverse[np.triu_indices(d)] = inverse.T[np.triu_indices(d)] = triangle
        try:
            root = np.linalg.inv(np.linalg.cholesky(inverse))
        except np.linalg.LinAlgError:
            raise InvalidInput(f"{place}: <INVCOVAR> is not positive definite") from None
        return root.T @ root

    def _transitions(self) -> Floats:
        self._expect("<TRANSP>")
        n = self._tokens.count()
        self._limits.check("states", n - 2, self._tokens.place)
        return self._tokens.numbers(n * n).reshape(n, n)

    def _shared(self, mark: str, read_in_place: Callable[[], T]) -> T:
        if not self._tokens.accept(mark):
            return read_in_place()
        place, name = self._tokens.place, self._tokens.name()
        if (mark, name) not in self._macros:
            raise InvalidInput(
                f"{place}: {mark} {quote(name)} is not defined; send the file of macros too"
            )
        return cast(T, self._macros[mark, name])

    def _size(self) -> int:
        place, size = self._tokens.place, self._tokens.count()
        self._limits.check("dimensions", size, place)
        self._dimension = self._dimension or size
        if size != self._dimension:
            raise InvalidInput(f"{place}: size {size} differs from the earlier {self._dimension}")
        return size

    def _one_stream(self) -> None:
        if self._tokens.count() != 1:
            raise InvalidInput(f"{self._tokens.place}: models with several streams cannot be read")

    def _expect(self, keyword: str) -> None:
        if not self._tokens.accept(keyword):
            raise self._unexpected(keyword)

    def _unexpected(self, wanted: str) -> InvalidInput:
        tokens = self._tokens
        for feature, marks in _UNSUPPORTED.items():
            if tokens.next in marks:
                return InvalidInput(
                    f"{tokens.place}: models with {feature} ({tokens.next}) cannot be read"
                )
        return tokens.unexpected(wanted)
