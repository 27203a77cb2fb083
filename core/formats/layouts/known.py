"""Every layout. The first to claim a file reads it, and the first to give a field decides it."""

from trellis_hmm.core.formats.layouts.common_voice import COMMON_VOICE
from trellis_hmm.core.formats.layouts.htk_labels import MLF
from trellis_hmm.core.formats.layouts.hugging_face import HUGGING_FACE
from trellis_hmm.core.formats.layouts.kaldi import KALDI_DIRECTORY, KALDI_TABLES
from trellis_hmm.core.formats.layouts.label_table import LABELS_CSV
from trellis_hmm.core.formats.layouts.librispeech import LIBRISPEECH
from trellis_hmm.core.formats.layouts.nemo import NEMO
from trellis_hmm.core.formats.layouts.sphinx import SPHINX
from trellis_hmm.core.formats.layouts.textgrid import TEXTGRID
from trellis_hmm.core.formats.layouts.timit import TIMIT
from trellis_hmm.core.formats.layouts.transcripts import TRANSCRIPTS

LAYOUTS = (
    COMMON_VOICE,
    LABELS_CSV,
    HUGGING_FACE,
    NEMO,
    KALDI_DIRECTORY,
    *KALDI_TABLES,
    SPHINX,
    LIBRISPEECH,
    MLF,
    TEXTGRID,
    TIMIT,
    TRANSCRIPTS,
)
