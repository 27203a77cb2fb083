import pickle

import numpy as np
import pytest
from support.damage import damaged_copies
from support.random_models import random_model
from support.uploads import uploads_of

from trellis_hmm.core.base.limits import DEFAULT_LIMITS, Limits
from trellis_hmm.core.data.sequences import Sequences
from trellis_hmm.core.errors import InvalidInput, TooLarge
from trellis_hmm.core.formats.models.bundle import write_bundle
from trellis_hmm.core.formats.models.detection import read_model_files
from trellis_hmm.core.formats.models.htk import ADDED_EXIT, write_htk_models
from trellis_hmm.core.formats.models.parameters import to_parameters
from trellis_hmm.core.hmm.aligner import log_likelihoods

SEQUENCES = Sequences.pack([np.random.default_rng(0).normal(size=(20, 3))])
MACROS = """~o <StreamInfo> 1 2 <VecSize> 2<NullD><MFCC_0_D><DiagC>
~v "varFloor1" <Variance> 2 0.1 0.1
~u centre <Mean> 2 1 2
~i "tilt" <InvCovar> 2 2 -1 1
~m "round" ~u centre <Variance> 2 3 4 <GConst> 0
~s "shared" <NumMixes> 3 <Mixture> 1 0.25 ~m "round" <Mixture> 3 0.75 <Mean> 2 5 6 ~i "tilt"
~t "tee" <TransP> 3 0 0.6 0.4 0 0.5 0.501 0 0 0
"""
HMMS = """~h "sp" <BeginHMM> <NumStates> 3 <State> 2 ~s "shared" ~t "tee" <EndHMM>
~h "\\303\\244\\"" <BeginHMM> <NumStates> 4
<State> 3 ~m "round"
<State> 2 <Mean> 2 7 8 <Variance> 2 1 1
<TransP> 4 0 1 0 0  0 0.5 0.5 0  0 0 0.9 0.1  0 0 0 0
<EndHMM>
"""


def imported(files, limits=DEFAULT_LIMITS):
    return read_model_files(uploads_of(files), limits)


def scores(model):
    return np.array([log_likelihoods(hmm, SEQUENCES)[0] for hmm in model.classes.values()])


def test_htk_macros_are_shared_between_files_in_any_order():
    model, _, warnings = imported({"hmmdefs": HMMS, "macros": MACROS.encode("utf-16")})
    pause, vowel = model.classes["sp"], model.classes['ä"']
    assert (pause.transitions.start[0], pause.transitions.bypass) == (0.6, 0.4)
    assert pause.transitions.exit[0] == pytest.approx(0.501 / 1.001)
    assert pause.emissions.weights.tolist() == [0.25, 0.75]
    np.testing.assert_allclose(pause.emissions.covariances, [[[3, 0], [0, 4]], [[1, 1], [1, 2]]])
    assert vowel.emissions.means.tolist() == [[7, 8], [1, 2]]
    assert vowel.transitions.matrix.tolist() == [[0.5, 0.5], [0, 0.9]]
    assert "tee models ('sp')" in warnings[0]


def test_a_nameless_htk_model_is_named_after_its_file():
    files = {"macros": MACROS, "proto.hmm": HMMS.splitlines()[0].removeprefix('~h "sp"')}
    assert imported(files).model.labels == ["proto"]


@pytest.mark.parametrize("kind", ["diag", "full"])
@pytest.mark.parametrize("exits", [True, False])
def test_htk_export_keeps_the_scores(kind, exits):
    model = random_model(kind, ("very <angry>", 'é"\\', "~0"), exits=exits)
    copy = imported({"a.mmf": write_htk_models(model)}).model
    shift = 0 if exits else 19 * np.log1p(-ADDED_EXIT) + np.log(ADDED_EXIT)
    assert copy.labels == model.labels
    np.testing.assert_allclose(scores(copy), scores(model) + shift, rtol=1e-6)


def test_a_discrete_model_has_no_htk_form():
    with pytest.raises(InvalidInput, match="only Gaussian"):
        write_htk_models(random_model("discrete"))


def test_bundles_and_json_are_recognised():
    model = random_model()
    bundle = imported({"a": write_bundle(model, {"seed": 3})})
    parameters = imported({"a": to_parameters(model).model_dump_json().encode("utf-16")})
    assert (bundle.card, parameters.card) == ({"seed": 3}, {})
    assert (
        scores(bundle.model).tolist() == scores(parameters.model).tolist() == scores(model).tolist()
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "0.9 0.1",
            "0.9 0.112",
            "<TRANSP> row 3 must be probabilities that sum to 1; the sum is 1.012",
        ),
        ("0.75", "0.5", "weights of state 2"),
        ("2 7 8", "2 7", "line 11: expected 2 numbers, but found 1"),
        ("2 7 8", "3 7 8 9", "line 11: size 3 differs"),
        ("2 7 8", "2 7 nan", "line 11: nan is not a finite number"),
        ("2 1 1", "2 1 0", "variances[0][1] is 0.0"),
        ("2 -1 1", "1 2 1", "line 4: <INVCOVAR> is not positive definite"),
        ('3 ~m "round"', '3 ~m "square"', "line 10: ~m 'square' is not defined"),
        ("<State> 3", "<State> 2", "state 2 is repeated"),
        ("<NumStates> 4", "<NumStates> 5", "declares 5 states"),
        ("<StreamInfo> 1", "<StreamInfo> 2", "several streams"),
        ("<Mixture> 1 0.25", "<TMix>", "tied mixtures (<TMIX>)"),
        ("<NullD>", "<GammaD>", "durations"),
        ("<StreamInfo>", ":\x01\0", "binary HTK"),
        (HMMS, "", "no model (~h) is defined"),
        (HMMS, HMMS + HMMS, "'sp' is defined twice"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_in_an_htk_file_is_located(old, new, message):
    with pytest.raises(InvalidInput) as caught:
        imported({"a.mmf": (MACROS + HMMS).replace(old, new)})
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no model file"),
        ({"a.pkl": pickle.dumps({})}, "from_hmmlearn"),
        ({"a.txt": "hello"}, "a.txt is not a Trellis bundle"),
        ({"a.json": '{"classes": {"a": {}}}'}, "a.json: classes.a.start is required"),
        ({"a.json": "{}", "macros": MACROS}, "a.json is not an HTK model file"),
    ],
)
def test_other_files_are_refused(files, message):
    with pytest.raises(InvalidInput, match=message):
        imported(files)


@pytest.mark.parametrize("limit", ["labels", "states", "components", "dimensions", "parameters"])
def test_limits_hold(limit):
    with pytest.raises(TooLarge, match=limit.upper()):
        imported({"a.mmf": MACROS + HMMS}, Limits(**{limit: 1}))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "text", [MACROS + HMMS, to_parameters(random_model()).model_dump_json()], ids=["htk", "json"]
)
def test_damaged_bytes_give_a_valid_model_or_a_refusal(text):
    n_refused = 0
    for copy in damaged_copies(text.encode(), 500):
        try:
            model = imported({"a": copy}).model
        except InvalidInput:
            n_refused += 1
        else:
            assert all((hmm.emissions.variances > 0).all() for hmm in model.classes.values())
    assert n_refused
