"""Rebuilds the starter emotion model from emodb4, and writes what it measures into its card."""

from pathlib import Path

from benchmarks.accuracy import corpora
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.classifiers.results import Evaluation
from trellis_hmm.core.evaluation.evaluate import evaluate_model, evaluate_recipes
from trellis_hmm.core.evaluation.protocols import BySpeakers
from trellis_hmm.core.formats.models.bundle import write_bundle
from trellis_hmm.core.pipeline.train import train
from trellis_hmm.core.recipes.recipe import Recipe
from trellis_hmm.core.registry.models.card import Card, Seen
from trellis_hmm.core.registry.models.starter import STARTER, STARTER_FILE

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


def recall(evaluation: Evaluation) -> str:
    [result] = evaluation.results
    low, high = result.uar_interval
    return f"{result.uar:.1%} (95% interval {100 * low:.1f} to {100 * high:.1f})"


def main() -> None:
    emodb = corpora.source("emodb4")
    training = train(RECIPE, emodb)
    model = training.model
    ravdess = InMemorySource(
        example
        for example in corpora.examples("ravdess12")
        if example.description.label in model.classes
    )
    description = DESCRIPTION.format(
        n=len(emodb.entries),
        within=recall(evaluate_recipes([RECIPE], BySpeakers(kind="speakers", folds=10), emodb)),
        across=recall(evaluate_model(model, ravdess, name=STARTER)),
    )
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
