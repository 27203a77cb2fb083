"""A generated dictation task: made-up words of 40 phones, spoken as 39-dimensional frames."""

import numpy as np

from trellis_hmm.core.base.arrays import Ints
from trellis_hmm.core.data.examples import Description, Example

FRAMES_PER_SECOND = 100
_PHONES, _DIMENSION, _FOLLOWERS = 40, 39, 20
_CONTRAST = 0.3  # The spread of the states' means, in units of the noise.


class Dictation:
    """Word frequencies follow Zipf's law, and each word has favourite followers.

    The first words are the same whatever the size of the vocabulary.
    """

    def __init__(self, n_words: int) -> None:
        random = np.random.default_rng(0)
        self._means = random.normal(0, _CONTRAST, (_PHONES + 1, 3, _DIMENSION))
        self._words = [random.integers(_PHONES, size=random.integers(2, 9)) for _ in range(n_words)]
        self._ranks = np.cumsum(1 / np.arange(1, n_words + 1))
        self._random = random
        self._followers = self._draw(n_words * _FOLLOWERS).reshape(n_words, _FOLLOWERS)

    @property
    def lexicon(self) -> str:
        spelt = (" ".join(f"p{phone}" for phone in word) for word in self._words)
        return "\n".join(f"w{index} {phones}" for index, phones in enumerate(spelt))

    def sentence(self) -> list[str]:
        words = self._draw(int(self._random.integers(5, 13))).tolist()
        for place in range(1, len(words)):
            if self._random.random() < 0.5:
                words[place] = self._followers[words[place - 1], self._random.integers(_FOLLOWERS)]
        return [f"w{word}" for word in words]

    def utterance(self, name: str) -> Example:
        """A phone's first and last states lean towards its neighbours, across words too."""
        sentence, phones = self.sentence(), [_PHONES]
        for word in sentence:
            phones += [*self._words[int(word[1:])], *[_PHONES] * (self._random.random() < 0.2)]
        means = self._means[phones]
        means[1:, 0] += 0.5 * means[:-1, 1]
        means[:-1, 2] += 0.5 * means[1:, 1]
        states = means.reshape(-1, _DIMENSION)
        frames = states.repeat(self._random.integers(1, 5, len(states)), axis=0)
        description = Description(name, transcript=" ".join(sentence))
        return Example(description, self._random.normal(frames).astype(np.float32))

    def _draw(self, count: int) -> Ints:
        return np.searchsorted(self._ranks, self._random.random(count) * self._ranks[-1])
