"""Data sets, and the forms that start work on them."""

from fastapi import APIRouter, Request, Response

from trellis_hmm.app.service import RegistryDep
from trellis_hmm.app.web.parameters import CHOICES, ROWS, Cursor, Typed
from trellis_hmm.app.web.rendering import PageRoute, render
from trellis_hmm.app.web.views.datasets import dataset_warnings, length_plot
from trellis_hmm.core.formats.language.files import NOUNS
from trellis_hmm.core.registry.datasets.survey import names_with_sequences, survey_dataset
from trellis_hmm.core.registry.models.search import search_models
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.storage.paging import PageRequest
from trellis_hmm.core.training.recipes.presets import PRESETS

router = APIRouter(prefix="/ui", route_class=PageRoute)


@router.get("/datasets")
def datasets_page(request: Request, registry: RegistryDep, cursor: Cursor = None) -> Response:
    listing = registry.datasets.page(PageRequest(ROWS, cursor))
    return render(request, "datasets/list.html", listing=listing, cursor=cursor)


@router.get("/datasets/{name}")
def dataset_page(
    request: Request,
    name: str,
    registry: RegistryDep,
    label: Typed = "",
    speaker: Typed = "",
    split: Typed = "",
    cursor: Cursor = None,
) -> Response:
    dataset, survey = registry.datasets.get(name), survey_dataset(registry.database, name)
    wanted = {"label": label, "speaker": speaker, "split": split}
    filters = {field: value for field, value in wanted.items() if value}
    return render(
        request,
        "datasets/dataset.html",
        dataset=dataset,
        lengths=survey.lengths,
        plot=survey.lengths and length_plot(survey.lengths),
        warnings=dataset_warnings(dataset, survey),
        listing=registry.sequences.page(name, PageRequest(ROWS, cursor), **filters),
        filters=filters,
        cursor=cursor,
    )


@router.get("/train")
def training_form(
    request: Request, registry: RegistryDep, dataset: Typed = "", base: Typed = ""
) -> Response:
    return render(request, "jobs/train.html", 200, base=base, **_choices(registry, dataset))


@router.get("/evaluate")
def evaluation_form(
    request: Request, registry: RegistryDep, dataset: Typed = "", model: Typed = ""
) -> Response:
    return render(request, "jobs/evaluate.html", 200, model=model, **_choices(registry, dataset))


def _choices(registry: Registry, wanted: str) -> dict[str, object]:
    names = names_with_sequences(registry.database)
    chosen = wanted or next(iter(names), None)
    dataset = registry.datasets.get(chosen) if chosen else None
    sample = registry.sequences.page(dataset.name, PageRequest(1)).items if dataset else []
    return {
        "dataset_names": list(dict.fromkeys(filter(None, [*names, chosen]))),
        "dataset": dataset,
        "is_transcribed": any(sequence.transcript and not sequence.label for sequence in sample),
        "language_files": {
            kind: registry.language.page(kind, PageRequest(CHOICES)).items for kind in NOUNS
        },
        "presets": PRESETS,
        "models": search_models(registry.database, limit=CHOICES).models,
    }
