"""Rebuilds the starter emotion model from emodb4, and writes what it measures into its card."""

from pathlib import Path

from benchmarks.accuracy import corpora
from benchmarks.page import percent, table
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.classifiers.results import Result
from trellis_hmm.core.evaluation.evaluate import evaluate_model, evaluate_recipes
from trellis_hmm.core.evaluation.protocols import BySpeakers
from trellis_hmm.core.formats.models.bundle import read_bundle, write_bundle
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.registry.models.card import Card, Seen
from trellis_hmm.core.registry.models.starter import STARTER, STARTER_FILE
from trellis_hmm.core.training.recipes.recipe import Recipe
from trellis_hmm.core.training.train import train

# It will hear other microphones and rooms than its own, so it ignores each clip's mean frame.
RECIPE = Recipe.model_validate({"preset": "emotion", "front_end": {"remove_mean": True}})

DESCRIPTION = """\
Labels a clip of speech as angry, happy, neutral or sad.

Data: {n} sentences by 10 actors from the Berlin Database of Emotional Speech (EmoDB), recorded \
and labelled by Burkhardt, Paeschke, Rolfes, Sendlmeier and Weiss (2005); CC0.

Mean class recall, where chance is 25%: {within} on unheard EmoDB actors (10 speaker folds), and \
{across} on the same four emotions in another corpus, actors 1 to 12 of RAVDESS (Livingstone and \
Russo, 2018), which it was not trained on.

Limits: it learnt from acted German speech, recorded in a studio. It describes vocal expression, \
not what anyone feels, and must not be used to judge people. It always answers with one of its \
four labels, and its probabilities are calibrated for EmoDB, so elsewhere they are too confident. \
A model trained on your own recordings will do better."""


def recalls(model: Model) -> list[Result]:
    """Of its recipe on unheard speakers of its own corpus, and of the model itself on another."""
    ravdess = InMemorySource(
        example
        for example in corpora.examples("ravdess12")
        if example.description.label in model.classes
    )
    protocol = BySpeakers(kind="speakers", folds=10)
    within = evaluate_recipes([RECIPE], protocol, corpora.source("emodb4"))
    return [*within.results, *evaluate_model(model, ravdess, name=STARTER).results]


def starter() -> str:
    found = recalls(read_bundle(STARTER_FILE.read_bytes(), STARTER).model)
    cells = [percent(result.uar, result.uar_interval) for result in found]
    return table(["emodb4, 10 folds", "ravdess12, which it has not heard"], [cells])


def in_words(result: Result) -> str:
    low, high = result.uar_interval
    return f"{result.uar:.1%} (95% interval {100 * low:.1f} to {100 * high:.1f})"


def main() -> None:
    emodb = corpora.source("emodb4")
    training = train(RECIPE, emodb)
    model = training.model
    within, across = map(in_words, recalls(model))
    description = DESCRIPTION.format(n=len(emodb.entries), within=within, across=across)
    card = Card(
        origin="trained",
        description=description,
        recipe=training.recipe.model_dump(mode="json"),
        seed=0,
        trained_on=[Seen(entry.digest, None) for entry in emodb.entries],
        **training.report.model_dump(mode="json"),
    )
    size = Path(str(STARTER_FILE)).write_bytes(write_bundle(model, card.model_dump(mode="json")))
    print(f"{description}\n\n{size:,} bytes")


if __name__ == "__main__":
    main()
