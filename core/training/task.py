"""What a step is given to work with."""

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, cast

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.monitor import Monitor
from trellis_hmm.core.base.parts import Parts, State
from trellis_hmm.core.base.training_log import TrainingLog
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.floor import FloorOptions
from trellis_hmm.core.emissions.protocol import EmissionSettings
from trellis_hmm.core.hmm.aligner import Alignment, Statistics, align, e_step, viterbi_e_step
from trellis_hmm.core.hmm.model import AnyModel, GraphModel, Hmm
from trellis_hmm.core.hmm.transitions import TransitionPrior
from trellis_hmm.core.training.cost import Size


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingSettings(EmissionSettings):
    """What holds for every step of one training."""

    frames_per_gaussian: float
    floor_options: FloorOptions = FloorOptions()  # noqa: RUF009
    beam: float = math.inf
    seed: int = 0
    transition_prior: TransitionPrior | None = None

    def generator(self, *purpose: str | int | None) -> np.random.Generator:
        """Random numbers that depend on the seed and the purpose, not on what ran before."""
        return np.random.default_rng([self.seed % 2**64, zlib.crc32(repr(purpose).encode())])

    def m_step(self, model: AnyModel, statistics: Statistics) -> AnyModel:
        """The update of every parameter that is not fixed: the likeliest, given the priors."""
        model = self.with_transitions_from(model, statistics.transitions)
        if "emissions" in self.fixed:
            return model
        return model.with_emissions(model.emissions.m_step(statistics.emissions, self))

    def with_transitions_from(self, model: AnyModel, counts: Floats) -> AnyModel:
        if not isinstance(model, Hmm):  # Recognisers have neither priors nor fixed parameters.
            return model.with_transitions_from(counts)
        chain = model.transitions.m_step(counts, self.transition_prior, self.fixed)
        return cast(AnyModel, replace(model, transitions=chain))


@dataclass(frozen=True, eq=False)
class Task:
    settings: TrainingSettings
    log: TrainingLog
    monitor: Monitor
    random: np.random.Generator
    parts: Parts

    def checkpoint(self, state: object) -> None:
        """A long step calls this at the top of its loop, with all that the loop carries along."""
        self.parts.checkpoint((state, self.log, self._draws()))

    def resume(self, fresh: State) -> State:
        """The state to enter that loop with. The log and the generator are set to match."""
        state, log, (bits, n_spawned) = self.parts.resume((fresh, self.log, self._draws()))
        vars(self.log).update(vars(log))
        self.random.bit_generator.state = bits
        self.random.spawn(n_spawned - self._draws()[1])
        return state

    def on(self, sequences: Sequences) -> "LabelTask":
        return LabelTask(self.settings, self.log, self.monitor, self.random, self.parts, sequences)

    def _draws(self) -> tuple[Mapping[str, Any], int]:
        """How far the generator has come, in numbers and in generators that it has spawned."""
        bits = self.random.bit_generator
        return bits.state, cast(np.random.SeedSequence, bits.seed_seq).n_children_spawned


@dataclass(frozen=True, eq=False)
class LabelTask(Task):
    """One step's work on one label's sequences, all of which its model can produce."""

    sequences: Sequences

    @property
    def weighted_frames(self) -> float:
        return float(self.sequences.weights @ self.sequences.lengths)

    def e_step(self, model: GraphModel, progress: float) -> Statistics:
        tick = partial(self.monitor.report, progress)
        return e_step(model, self.sequences, beam=self.settings.beam, tick=tick)

    def viterbi_e_step(self, model: GraphModel, progress: float) -> Statistics:
        tick = partial(self.monitor.report, progress)
        return viterbi_e_step(model, self.sequences, beam=self.settings.beam, tick=tick)

    def align(self, model: GraphModel) -> Alignment:
        return align(model, self.sequences, beam=self.settings.beam, tick=self.monitor.poll)

    def in_shards(
        self, name: str, model: GraphModel, count: Callable[["LabelTask"], Statistics]
    ) -> Statistics:
        """`count(self)`, perhaps as the sum of what other workers count on shares of the data.

        Call it straight after a checkpoint, which is where they start from.
        """
        n_sequences = len(self.sequences)

        def accumulate(index: int, n_shards: int) -> Statistics:
            share = slice(n_sequences * index // n_shards, n_sequences * (index + 1) // n_shards)
            return count(replace(self, sequences=self.sequences.select(share)))

        seconds = Size.of(model).pass_seconds(self.sequences)
        return reduce(add, self.parts.shards(name, accumulate, seconds=seconds, most=n_sequences))

    def affordable_sizes(self, occupancy: Floats, target: int) -> Ints:
        """(N,) how many Gaussians each state has the frames for, up to `target`.

        Only the proportions of `occupancy` count.
        """
        frames = occupancy * (self.sequences.n_frames / occupancy.sum())
        affordable = (frames / self.settings.frames_per_gaussian + 1e-9).astype(np.int64)
        sizes: Ints = np.clip(affordable, 1, target)
        usual = 0 if self.sequences.transcripts is None else len(sizes) // 2  # Phones can be rare.
        if (short := int((sizes < target).sum())) > usual:
            needed = math.ceil(target * self.settings.frames_per_gaussian)
            self.log.warn(
                f"{short} of {counted(len(sizes), 'state')} got fewer than {target} Gaussians, "
                f"which need {needed:,} frames in a state; the label has "
                f"{self.sequences.n_frames:,}, and its poorest state {frames.min():,.0f}"
            )
        return sizes
