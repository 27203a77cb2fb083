"""Everything that decides how a model is trained, apart from the data and the seed."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from trellis_hmm.core.audio.kinds import AnyFrontEnd
from trellis_hmm.core.audio.mfcc import Mfcc
from trellis_hmm.core.base.options import Options
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.families import FamilyNames, family_of
from trellis_hmm.core.emissions.floor import FloorOptions
from trellis_hmm.core.emissions.gmm.constrained import GAUSSIANS
from trellis_hmm.core.emissions.prior import EmissionPrior, Fixed
from trellis_hmm.core.emissions.protocol import Emissions
from trellis_hmm.core.hmm.model import GraphModel
from trellis_hmm.core.hmm.topology import CustomTopology, Topology
from trellis_hmm.core.hmm.transitions import TransitionPrior
from trellis_hmm.core.model.model import Model
from trellis_hmm.core.speech.recogniser import SpeechOptions
from trellis_hmm.core.training.cost import Size
from trellis_hmm.core.training.steps.back_ends import Fisher, Pooled
from trellis_hmm.core.training.steps.baum_welch import BaumWelch, ViterbiTraining
from trellis_hmm.core.training.steps.bml import BoostedMixtureLearning
from trellis_hmm.core.training.steps.boosting import Boosting
from trellis_hmm.core.training.steps.cmvn import SpeakerNormalisation
from trellis_hmm.core.training.steps.ebw.step import ExtendedBaumWelch
from trellis_hmm.core.training.steps.fmllr import SpeakerAdaptation
from trellis_hmm.core.training.steps.map import Enrolment, MaximumAPosteriori
from trellis_hmm.core.training.steps.metrics import FitMetrics
from trellis_hmm.core.training.steps.mllr import LinearRegression
from trellis_hmm.core.training.steps.projection import LinearDiscriminants, SemiTiedCovariance
from trellis_hmm.core.training.steps.shrinkage import Shrinkage
from trellis_hmm.core.training.steps.splitting import Splitting
from trellis_hmm.core.training.steps.tuning import SearchTuning
from trellis_hmm.core.training.steps.tying import Tying
from trellis_hmm.core.transforms.sensors import MOST_DELTAS

_PHONE_STATES = 3

AnyStep = Annotated[
    BaumWelch
    | ViterbiTraining
    | Splitting
    | Boosting
    | BoostedMixtureLearning
    | Shrinkage
    | ExtendedBaumWelch
    | MaximumAPosteriori
    | LinearRegression
    | Enrolment
    | Tying
    | SpeakerNormalisation
    | LinearDiscriminants
    | SemiTiedCovariance
    | SpeakerAdaptation
    | SearchTuning
    | FitMetrics
    | Fisher
    | Pooled,
    Field(discriminator="method"),
]


class Recipe(Options):
    preset: str | None = Field(
        None, description="A preset to start from; the keys given here replace its own."
    )
    name: str | None = Field(
        None,
        min_length=1,
        max_length=100,
        pattern=r"^[^\x00-\x1f\x7f]+$",
        description="What an evaluation calls this recipe.",
    )
    front_end: AnyFrontEnd = Field(Mfcc(), description="How audio becomes frames.")
    speeds: list[Annotated[float, Field(ge=0.5, le=2)]] = Field(
        [],
        max_length=8,
        description="Also train on copies of the audio at these speeds, which sound like more "
        "speakers. Try [0.92, 1.08].",
    )
    standardise: bool = Field(
        False,
        description="For tables: give each sequence's columns a mean of 0 and a deviation of 1.",
    )
    deltas: int = Field(
        0,
        ge=0,
        le=MOST_DELTAS,
        description="For tables: add each column's slope; with 2, its slope too.",
    )
    states: int = Field(5, ge=1, description="In each label's HMM. One state is a plain GMM.")
    state_names: tuple[str, ...] | None = Field(
        None, description="One for each state. Ergodic states go by the first column's mean."
    )
    known_states: bool = Field(
        False,
        description="Hold each frame to its known state, where the data gives one. The states are "
        "then those that the data names.",
    )
    topology: Topology = "left-right"
    skips: int = Field(0, ge=0, description="How many states a left-right path may jump over.")
    exit: bool = Field(
        False, description="Learn exit probabilities; a left-right path must then reach the end."
    )
    emissions: FamilyNames | None = Field(
        None,
        description="What the states emit: one family, or one for each column, as a list or "
        "with commas. By default `gaussian`, or `categorical` for symbols.",
    )
    covariance: Literal["diag", "full", "tied", "spherical"] = Field(
        "diag",
        description="`tied` is one full matrix for all states, and `spherical` one variance.",
    )
    components: int = Field(1, ge=1, description="Gaussians in a state at the start.")
    steps: list[AnyStep] = Field([BaumWelch()], min_length=1, max_length=100)
    speech: SpeechOptions | None = Field(
        None, description="Train a recogniser of connected speech from transcripts."
    )
    restarts: int = Field(
        1,
        ge=1,
        le=1000,
        description="Run the first step from this many starts; keep the likeliest.",
    )
    candidates: int | None = Field(
        None,
        ge=1,
        le=1000,
        description="Where states recur, each start is the best of this many, tried briefly. By "
        "default from 7 to 30, as the size of the task allows.",
    )
    variance_floor: FloorOptions = FloorOptions()
    frames_per_gaussian: float = Field(
        3.0, gt=0, le=1e6, description="A state with fewer frames than this each gets fewer."
    )
    symbols: int | None = Field(
        None, ge=1, description="The size of a discrete alphabet; by default, as in the data."
    )
    pseudo_count: float = Field(
        0.0,
        ge=0,
        le=1e12,
        description="Added to the count of each symbol or outcome, so that none is impossible.",
    )
    fixed: list[Fixed] = Field(
        [], description="What training keeps as the base model or the start has it."
    )
    transition_prior: TransitionPrior | None = None
    emission_prior: EmissionPrior | None = None
    beam: float | None = Field(
        None, ge=1, description="Beta pruning, in nats. It pays on long chains; null is exact."
    )
    priors: Literal["data", "uniform"] = Field(
        "data", description="The labels' shares of the training data, or all equal."
    )
    calibration_folds: Literal[0] | Annotated[int, Field(ge=2, le=20)] = Field(
        0, description="Train this many more times to calibrate the probabilities; 0 does not."
    )

    @model_validator(mode="after")
    def _check_topology(self) -> Self:
        if self.skips and self.topology != "left-right":
            raise ValueError("skips apply to the left-right topology only")
        if isinstance(self.topology, CustomTopology):
            n_states = len(self.topology.transitions)
            if "states" in self.model_fields_set and self.states != n_states:
                raise ValueError(f"states is {self.states}, but the topology has {n_states}")
            if self.exit and self.topology.exit is None:
                raise ValueError("a custom topology gives its exits as a list, in topology.exit")
        return self

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        for step in self.steps[:-1]:
            if not step.changes_hmms:
                raise ValueError(
                    f"{step.method} needs the finished HMMs, so it must be the last step"
                )
        methods = [step.method for step in self.steps]
        if "fmllr" in methods and {"cmvn", "lda", "mllt"} & set(methods[methods.index("fmllr") :]):
            raise ValueError("after fmllr, no step but fmllr may change the features")
        if methods.count("tune") > 1:
            raise ValueError("tune can come only once")
        if sum(isinstance(step, Enrolment) for step in self.steps) > 1:
            raise ValueError("enrol can come only once; follow it with map to adapt further")
        return self

    def family(self, of_symbols: bool) -> type[Emissions]:
        family = family_of(self.emissions, of_symbols)
        return GAUSSIANS.get(self.covariance, family) if family.is_mixture else family

    @property
    def is_full(self) -> bool:
        return self.covariance in ("full", "tied")

    @property
    def has_priors_by_state(self) -> bool:
        """Then a state's number means something, and must stay."""
        priors = filter(None, [self.transition_prior, self.emission_prior])
        return any(isinstance(v, list) and len(v) > 1 for prior in priors for _, v in prior)

    def seconds(
        self, sequences: Sequences, start: GraphModel | None = None, indices: range | None = None
    ) -> float:
        """A guess at one thread's time for the steps, or for those at `indices`."""
        size = Size.of(start) if start else Size(self.states, self.components, self.is_full)
        seconds = 0.0
        for step in self.steps if indices is None else [self.steps[index] for index in indices]:
            size = size._replace(components=step.size_after(size.components))
            seconds += step.n_passes * size.pass_seconds(sequences)
        return seconds if start else seconds * self.restarts

    @property
    def hmm_steps(self) -> list[AnyStep]:
        """All but a last one that builds on the finished HMMs."""
        return [step for step in self.steps if step.changes_hmms]

    @property
    def only_adapts(self) -> bool:
        return all(step.adapts for step in self.hmm_steps)

    @property
    def enrolment(self) -> int | None:
        """The place of the `enrol` step."""
        return next((i for i, step in enumerate(self.steps) if isinstance(step, Enrolment)), None)

    @property
    def tuning(self) -> SearchTuning | None:
        return next((step for step in self.steps if isinstance(step, SearchTuning)), None)

    @property
    def back_end(self) -> Fisher | Pooled | None:
        return last if isinstance(last := self.steps[-1], Fisher | Pooled) else None

    @property
    def final_components(self) -> int:
        """The most Gaussians that a state can end with."""
        size = self.components
        for step in self.steps:
            size = step.size_after(size)
        return size


class StateSelection(Recipe):
    """A recipe that is trained with each number of states. The model of least BIC is kept."""

    states: list[Annotated[int, Field(ge=1)]] = Field(min_length=1, max_length=50)  # type: ignore[assignment]

    def with_states(self, count: int) -> Recipe:
        values: dict[str, Any] = dict(self) | {"states": count}
        return Recipe.model_construct(self.model_fields_set.copy(), **values)


def kind_of_recipe(given: object) -> type[Recipe]:
    states = given.get("states") if isinstance(given, Mapping) else getattr(given, "states", None)
    return StateSelection if isinstance(states, list | tuple) else Recipe


def is_connected(recipe: Recipe, base: Model | None) -> bool:
    has_tying = any(isinstance(step, Tying) for step in recipe.steps)
    return has_tying or recipe.speech is not None or (base is not None and base.speech is not None)


def unit_states(recipe: Recipe, keys: set[str]) -> int:
    has_phones = recipe.speech is not None and recipe.speech.lexicon is not None
    return _PHONE_STATES if has_phones and "states" not in keys else recipe.states
