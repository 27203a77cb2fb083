"""Triphones, with their states tied by decision trees that ask about the neighbouring phones."""

import heapq
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import count
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import pdist

from trellis_hmm.core.base.arrays import Bools, Floats, run_edges
from trellis_hmm.core.base.wording import named
from trellis_hmm.core.emissions.gmm.mixtures import GaussianMixtures
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.speech.acoustic_model import AcousticModel
from trellis_hmm.core.speech.inventory import FILLER, SILENCE, Context, Inventory, Side, TreeNode
from trellis_hmm.core.training.state import ALL_UNITS, TrainingState
from trellis_hmm.core.training.steps.step import JointStep, Situation
from trellis_hmm.core.training.task import LabelTask, Task

Question = tuple[Side, tuple[str, ...]]

Contexts = dict[Context, Floats]
"""Frames, visits, Σ x and Σ x², with x measured from a centre."""

_PLACES = [("first",), ("middle",), ("last",), ("alone",), ("first", "alone"), ("last", "alone")]


class _Split(NamedTuple):
    gain: float
    question: Question
    says_yes: Bools


@dataclass(eq=False)
class _Node:
    sums: Floats  # (contexts, 2 + 2 D)
    answers: Bools  # (questions, contexts)
    split_by: "tuple[Question, _Node, _Node] | None" = None


class Tying(JointStep):
    """A tied state is a single Gaussian. Silence stays as it is, whatever its neighbours."""

    method: Literal["tie"] = "tie"
    states: int = Field(2000, ge=1, le=5000, description="Stop splitting at this many states.")
    min_frames: float = Field(100.0, ge=1, le=1e12, description="In every tied state.")
    min_gain: float = Field(300.0, ge=0, le=1e12, description="In nats, for a split to be made.")
    questions: dict[str, list[str]] | None = Field(
        None, description="Named sets of phones. By default, found by clustering the phones."
    )
    word_position: bool = Field(True, description="Ask where a phone stands in its word, too.")

    def size_after(self, components: int) -> int:
        return 1

    def objection(self, situation: Situation) -> str | None:
        if situation.units != "phones":
            return "ties phones, so it needs a lexicon in speech.lexicon"
        return None if situation.is_trained else "needs trained phones: put a bw step before it"

    def apply(self, state: TrainingState, task: Task) -> TrainingState:
        assert state.acoustic_model is not None
        tied = self._tie(state.acoustic_model, task.on(state.data[ALL_UNITS].sequences))
        return state.with_models({ALL_UNITS: tied})

    def _tie(self, model: AcousticModel, task: LabelTask) -> AcousticModel:
        inventory = model.inventory
        centre, floor = model.emissions.means.mean(axis=0), task.settings.floor
        seen = _gather(model, task, centre)
        if unseen := [
            unit for unit in inventory.units if unit != SILENCE and (unit, 0) not in seen
        ]:
            task.log.warn(f"no frames for these phones, which stay untied: {named(unseen)}")
        sets = self._phone_sets(seen, inventory, floor.spread)
        questions: list[Question] = [("left", phones) for phones in sets]
        questions += [("right", phones) for phones in sets]
        questions += [("place", places) for places in _PLACES if self.word_position]
        roots = {}
        for unit, nodes in inventory.units.items():
            for position in range(len(nodes)):
                state = inventory.states_of(unit, Context())[position]
                contexts = seen.get((unit, position)) or _stand_in(model, state, centre)
                asked = [] if unit in (SILENCE, FILLER) else questions
                answers = [[getattr(c, side) in phones for c in contexts] for side, phones in asked]
                table = np.array(answers, bool).reshape(len(asked), len(contexts))
                roots[unit, position] = _Node(np.array(list(contexts.values())), table)
        task.log.stop(self._grow(list(roots.values()), questions, floor.variances))

        leaves, tree = list[Floats](), list[TreeNode]()
        numbers = {key: _number(root, leaves, tree) for key, root in roots.items()}
        units = {
            unit: tuple(numbers[unit, position] for position in range(len(nodes)))
            for unit, nodes in inventory.units.items()
        }
        sums, n = np.array(leaves), len(leaves)
        means, variances = _moments(sums, floor.variances)
        if model.emissions.is_full:
            variances = variances[:, :, None] * np.eye(len(centre))
        mixtures = GaussianMixtures(np.arange(n + 1), np.ones(n), centre + means, variances)
        states = mixtures.states()
        for new, old in zip(units.get(SILENCE, ()), inventory.units.get(SILENCE, ()), strict=True):
            states[new] = model.emissions.state(old)
        self_loops = np.clip(1 - sums[:, 1] / sums[:, 0], 0.1, 0.99)
        tied = replace(inventory, units=units, tree=tuple(tree))
        return AcousticModel(GaussianMixtures.join(states), self_loops, tied)

    def _phone_sets(
        self, seen: dict[tuple[str, int], Contexts], inventory: Inventory, spread: Floats
    ) -> list[tuple[str, ...]]:
        """Each phone alone, and the user's sets or else the clusters of similar phones."""
        totals: dict[str, list[Floats]] = defaultdict(list)
        for (unit, _), contexts in seen.items():
            totals[unit] += contexts.values()
        sets: list[tuple[str, ...]] = [(unit,) for unit in totals]
        if self.questions is not None:
            for name, phones in self.questions.items():
                if not set(phones) & {SILENCE, *inventory.units}:
                    raise InvalidInput(f"tie: question {name!r} has none of the model's phones")
            sets += map(tuple, self.questions.values())
        elif len(sets) > 2:
            sums = np.array([np.sum(rows, axis=0) for rows in totals.values()])
            for a, b, *_ in linkage(pdist(_moments(sums, spread)[0] / spread), "ward")[:-1]:
                sets.append(sets[int(a)] + sets[int(b)])
        return list(dict.fromkeys([*sets, (SILENCE,)]))

    def _grow(
        self, roots: list[_Node], questions: list[Question], floor: Floats
    ) -> Literal["target_size", "no_gain"]:
        """Always make the best split of any tree."""
        waiting: list[tuple[float, int, _Node, _Split]] = []
        fresh, tickets = roots, count()
        for _ in range(self.states - len(roots)):
            for node in fresh:
                if split := self._best_split(node, questions, floor):
                    heapq.heappush(waiting, (-split.gain, next(tickets), node, split))
            if not waiting:
                return "no_gain"
            *_, node, (_, question, says_yes) = heapq.heappop(waiting)
            fresh = [
                _Node(node.sums[side], node.answers[:, side]) for side in (says_yes, ~says_yes)
            ]
            node.split_by = question, fresh[0], fresh[1]
        return "target_size"

    def _best_split(self, node: _Node, questions: list[Question], floor: Floats) -> _Split | None:
        yes, no = node.answers @ node.sums, ~node.answers @ node.sums
        allowed = np.flatnonzero(np.minimum(yes[:, 0], no[:, 0]) >= self.min_frames)
        if not len(allowed):
            return None
        whole = _log_likelihoods(node.sums.sum(axis=0, keepdims=True), floor)
        gains = _log_likelihoods(yes[allowed], floor) + _log_likelihoods(no[allowed], floor) - whole
        best, gain = allowed[gains.argmax()], float(gains.max())
        return _Split(gain, questions[best], node.answers[best]) if gain > self.min_gain else None


def _gather(
    model: AcousticModel, task: LabelTask, centre: Floats
) -> dict[tuple[str, int], Contexts]:
    """For each place in each unit, along the best paths."""
    seen: dict[tuple[str, int], Contexts] = defaultdict(dict)
    sequences, alignment = task.sequences, task.align(model)
    assert sequences.transcripts is not None
    task.log.record(float(sequences.weights @ alignment.log_probabilities))
    paths = np.split(alignment.nodes, sequences.lengths.cumsum()[:-1])
    for index, nodes in enumerate(paths):
        firsts, frames = run_edges(nodes)[:-1], sequences[index] - centre
        sums = np.add.reduceat(
            np.column_stack([np.ones((len(frames), 2)), frames, frames**2]), firsts
        )
        sums[:, 1] = 1
        sums *= sequences.weights[index]
        _, turns, positions, units, places = sequences.transcripts[index].compiled(model.inventory)
        spoken, ranks = np.unique(turns[nodes[firsts]], return_inverse=True)
        phones = [SILENCE, *(units[turn][1] for turn in spoken), SILENCE]
        for rank, position, row in zip(ranks, positions[nodes[firsts]].tolist(), sums, strict=True):
            left, phone, right = phones[rank : rank + 3]
            contexts, context = seen[phone, position], Context(left, right, places[spoken[rank]])
            contexts[context] = contexts.get(context, 0.0) + row
    return dict(seen)


def _stand_in(model: AcousticModel, state: int, centre: Floats) -> Contexts:
    """Sums that give back the state's first Gaussian."""
    mixture = model.emissions.state(state)
    mean = mixture.means[0] - centre
    return {Context(): np.concatenate([[1, 0.5], mean, mixture.variances[0] + mean**2])}


def _moments(sums: Floats, floor: Floats) -> tuple[Floats, Floats]:
    means, squares = np.hsplit(sums[:, 2:] / sums[:, :1], 2)
    return means, np.maximum(squares - means**2, floor)


def _log_likelihoods(sums: Floats, floor: Floats) -> Floats:
    """Of each row's frames under their own Gaussian, but for a constant per frame."""
    logs: Floats = -sums[:, 0] / 2 * np.log(_moments(sums, floor)[1]).sum(axis=1)
    return logs


def _number(node: _Node, leaves: list[Floats], tree: list[TreeNode]) -> int:
    """Append the tree's leaves and nodes, each node before those below it, and name its root."""
    if node.split_by is None:
        leaves.append(node.sums.sum(axis=0))
        return len(leaves) - 1
    (question, yes, no), index = node.split_by, len(tree)
    tree.append(TreeNode(*question, 0, 0))
    tree[index] = TreeNode(*question, _number(yes, leaves, tree), _number(no, leaves, tree))
    return ~index
