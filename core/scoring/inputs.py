"""Whether a model can take a sequence."""

from trellis_hmm.core.audio.front_end import FrontEnd
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.wording import counted
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.models.model import Model, Summary


def check_values(summary: Summary, values: Values, where: str) -> None:
    if (values.ndim == 1) != (summary.n_symbols is not None):
        held = "symbols" if values.ndim == 1 else "frames"
        raise InvalidInput(f"{where} holds {held}, but the model takes {_wanted(summary)}")
    if summary.n_symbols is not None:
        if values[place := int(values.argmax())] >= summary.n_symbols:
            raise InvalidInput(
                f"{where}: position {place} is {values[place]}, "
                f"but the model takes {_wanted(summary)}"
            )
    elif values.shape[1] != summary.dimension:
        hint = "; it may be transposed, as time comes first" * (len(values) == summary.dimension)
        raise InvalidInput(
            f"{where} has frames of {counted(values.shape[1], 'value')}, "
            f"but the model takes {_wanted(summary)}{hint}"
        )


def _wanted(summary: Summary) -> str:
    if summary.n_symbols is not None:
        return f"symbols from 0 to {summary.n_symbols - 1}"
    return f"frames of dimension {summary.dimension}"


def front_end_of(model: Model, name: str) -> FrontEnd:
    if model.front_end is None:
        raise InvalidInput(
            f"{name!r} is audio, but the model has no front end: it takes {_wanted(model.summary)}"
        )
    return model.front_end


def refuse_recogniser(model: Model) -> None:
    if model.speech is not None:
        raise InvalidInput(
            "this model recognises connected speech, and has no label for a whole sequence: "
            "use recognize or align"
        )
