import numpy as np
from support.speech import FLAT, LEXICON, utterances

from trellis_hmm.core.data.examples import Description, Example
from trellis_hmm.core.data.in_memory import InMemorySource
from trellis_hmm.core.evaluation.evaluate import evaluate_recipes
from trellis_hmm.core.evaluation.protocols import OwnSplit
from trellis_hmm.core.training.recipes.recipe import Recipe


def test_a_test_word_outside_the_lexicon_counts_as_one_error_of_its_speaker():
    sequences, _ = utterances(43)
    sequences[0]["transcript"] += " zebra"
    sequences[1]["transcript"] = f"<s> {sequences[1]['transcript'].title()}! </s>"
    source = InMemorySource(
        Example(
            Description(
                sequence["id"], None, str(n), "test" if n < 3 else "train", sequence["transcript"]
            ),
            np.array(sequence["frames"]),
        )
        for n, sequence in enumerate(sequences)
    )
    speech = {"lexicon": LEXICON, "language_weight": 1, "insertion_penalty": 3}
    recipe = Recipe.model_validate({"states": 2, "steps": [FLAT], "speech": speech})
    evaluation = evaluate_recipes([recipe], OwnSplit(kind="split"), source)

    assert evaluation.warnings == [
        "tested on words that the model lacks, which count as wrong: 'zebra'"
    ]
    [result], n_words = evaluation.results, len(sequences[0]["transcript"].split())
    assert dict(result.per_speaker["0"]) == {"n_words": n_words, "wer": 1 / n_words}
    assert result.expanded.speech.lexicon == LEXICON
