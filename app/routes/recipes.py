"""The preset recipes, spelled out."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from trellis_hmm.app.http.paging import Page
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.errors import NotFound
from trellis_hmm.core.training.recipes.presets import PRESETS, expand
from trellis_hmm.core.training.recipes.recipe import Recipe

router = APIRouter(prefix="/v1/recipes", tags=["Recipes"])


class NamedRecipe(BaseModel):
    name: str
    description: str
    recipe: Recipe = Field(description="With every default filled in.")


@router.get("")
def list_recipes() -> Page[NamedRecipe]:
    return Page(items=[get_recipe(name) for name in PRESETS], next=None)


@router.get("/{name}")
def get_recipe(name: str) -> NamedRecipe:
    if name not in PRESETS:
        raise NotFound(f"there is no preset {quote(name)}; choose from {', '.join(PRESETS)}")
    return NamedRecipe(name=name, description=PRESETS[name].description, recipe=expand(name))
