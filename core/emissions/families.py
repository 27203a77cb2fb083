"""The emission families, by the names that recipes and stored models give them."""

from typing import Annotated

from pydantic import AfterValidator, WithJsonSchema

from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.emissions.categorical import Categorical
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.emissions.protocol import Emissions

FAMILIES: dict[str, type[Emissions]] = {
    family.family: family for family in (GaussianMixtures, Categorical)
}


def default_family(of_symbols: bool) -> type[Emissions]:
    return Categorical if of_symbols else GaussianMixtures


def _known(name: str) -> str:
    if name not in FAMILIES:
        raise ValueError(f"there is no family {quote(name)}; there are {', '.join(FAMILIES)}")
    return name


FamilyName = Annotated[
    str, AfterValidator(_known), WithJsonSchema({"type": "string", "enum": list(FAMILIES)})
]
