"""The emission families, by the names that recipes and stored models give them."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.exponential.multinomial import Multinomial
from trellis_hmm.core.emissions.gmm.constrained import GAUSSIANS
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures, as_mixtures
from trellis_hmm.core.emissions.per_column import COLUMN_FAMILIES, PerColumn, column_support
from trellis_hmm.core.emissions.protocol import Constraint, Emissions
from trellis_hmm.core.emissions.support import Support
from trellis_hmm.core.errors import InvalidInput

FAMILIES = COLUMN_FAMILIES | {Multinomial.family: Multinomial}


def default_family(of_symbols: bool) -> type[Emissions]:
    return Categorical if of_symbols else GaussianMixtures


def family_of(names: str | list[str] | None, of_symbols: bool) -> type[Emissions]:
    """A list that repeats one name means that family, unless it is of columns of symbols."""
    if names is None:
        return default_family(of_symbols)
    if isinstance(names, str):
        return FAMILIES[names]
    first = FAMILIES[names[0]]
    is_one = len(set(names)) == 1 and (of_symbols or not first.takes_symbols)
    return first if is_one else PerColumn


def supports_of(names: str | list[str] | None) -> list[Support]:
    """What frames may hold to train these families."""
    if names is None:
        return []
    return [column_support(FAMILIES[n]) for n in ([names] if isinstance(names, str) else names)]


def from_arrays(names: str | list[str], arrays: Mapping[str, Floats], sizes: Ints) -> Emissions:
    """From the `families`, `arrays` and `sizes` of some emissions."""
    if isinstance(names, str):
        return FAMILIES[names].from_arrays(arrays, sizes)
    return PerColumn.of_families(names, arrays, sizes)


def constrained(emissions: Emissions, constraint: Constraint) -> Emissions:
    """The same parameters, under another constraint or none. `check` tells if they meet it."""
    if constraint == emissions.constraint:
        return emissions
    if not emissions.is_mixture:
        raise InvalidInput(f"{emissions.family} states have no covariances to be {constraint}")
    return GAUSSIANS[constraint](**vars(as_mixtures(emissions)))


def as_text(names: str | list[str]) -> str:
    """A list always has a comma, so that one of a single name reads back as a list."""
    return names if isinstance(names, str) else ", ".join(names) + "," * (len(names) == 1)


def _parsed(given: object) -> str | list[str]:
    if isinstance(given, str) and "," in given:
        given = [name.strip() for name in given.removesuffix(",").split(",")]
    if isinstance(given, str):
        return _known(given)
    if not (isinstance(given, list | tuple) and given):
        raise ValueError("give a family's name, or a list with one for each column")
    for name in given:
        if _known(str(name)) not in COLUMN_FAMILIES:
            raise ValueError(f"{name} describes all columns together, so give it alone")
    return list(given)


def _known(name: str) -> str:
    if name not in FAMILIES:
        raise ValueError(f"there is no family {quote(name)}; there are {', '.join(FAMILIES)}")
    return name


FamilyNames = Annotated[
    str | list[str],
    PlainValidator(_parsed),
    PlainSerializer(as_text),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "string", "enum": list(FAMILIES)},
                {"type": "string", "examples": ["gamma, von-mises"]},
            ]
        }
    ),
]
"""One family for all columns, or one for each: as a list, or as text with commas.

It is always written as text, which is what clients were promised.
"""
