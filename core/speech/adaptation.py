"""Speaker adaptation by fMLLR: each speaker's frames are mapped to suit a speaker-adapted model."""

import numpy as np

from trellis_hmm.core.base.arrays import Floats, Ints
from trellis_hmm.core.base.caching import derived_once
from trellis_hmm.core.base.threads import parallel_map
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.emissions.gmm.feature_maps import FmllrEstimator, likeliest_components
from trellis_hmm.core.hmm.aligner import Tick, align
from trellis_hmm.core.speech.acoustic_model import TRAINING_BEAM, AcousticModel
from trellis_hmm.core.transforms.affine import SpeakerMaps

PRIOR_FRAMES = 200.0
_MOST_FRAMES = 20_000  # of one speaker; more would change the map little


def estimate_maps(
    model: AcousticModel, raw: Sequences, aligner: AcousticModel, seen: Sequences, tick: Tick
) -> SpeakerMaps:
    """For the speakers of `raw`. `aligner` assigns frames to Gaussians, as it sees them in `seen`.

    Pauses are left out, as they say more about the room than about the voice.
    """
    states, estimator = (
        align(aligner, seen, beam=TRAINING_BEAM, tick=tick).states,
        _estimator(model),
    )
    usable = np.flatnonzero((states >= 0) & model.is_speech[states])
    speakers = raw.speaker_numbers.repeat(raw.lengths)[usable]
    order = np.argsort(speakers, kind="stable")
    numbers, firsts = np.unique(speakers[order], return_index=True)
    raw_rows, seen_rows, weights = raw.rows(), seen.rows(), raw.frame_weights()

    def estimate(frames: Ints) -> Floats:
        tick()
        frames = frames[:: len(frames) // _MOST_FRAMES + 1]
        components = likeliest_components(
            aligner.emissions, seen.values[seen_rows[frames]], states[frames]
        )
        return estimator.estimate(
            raw.values[raw_rows[frames]], components, weights[frames] / weights[frames].mean()
        )

    matrices = parallel_map(estimate, np.split(usable[order], firsts)[1:])
    return SpeakerMaps(dict(zip(numbers.tolist(), matrices, strict=True)), model.emissions.width)


def maps_from_words(
    model: AcousticModel, first_pass: AcousticModel, sequences: Sequences, tick: Tick
) -> SpeakerMaps:
    """From sequences that have transcripts, or hypotheses in their place."""
    assert sequences.transcripts is not None
    n_words = np.array([len(transcript.words) for transcript in sequences.transcripts])
    words = {word for transcript in sequences.transcripts for word in transcript.words}
    if not words <= model.inventory.lexicon.keys():
        model, first_pass = model.with_filler(), first_pass.with_filler()
    if not len(sequences := sequences.select((n_words > 0) & (n_words <= sequences.lengths))):
        return SpeakerMaps({}, model.emissions.width)
    maps = estimate_maps(model, sequences, first_pass, sequences, tick)
    return estimate_maps(model, sequences, model, maps.apply(sequences), tick)


@derived_once
def _estimator(model: AcousticModel) -> FmllrEstimator:
    mixtures = model.emissions
    shares = mixtures.weights * model.is_speech[mixtures.owners]
    return FmllrEstimator(mixtures, shares, PRIOR_FRAMES)
