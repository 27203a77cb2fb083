"""From a request's tensor to an example, and from a classification to tensors."""

import io
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from trellis_hmm.app.oip.messages import InferenceRequest, InputTensor, TensorParameters
from trellis_hmm.core.answers.results import Classification
from trellis_hmm.core.base.arrays import Values
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.base.wording import quote
from trellis_hmm.core.data.cells import example_of_symbols
from trellis_hmm.core.data.examples import Description, Example, as_frames, as_symbols
from trellis_hmm.core.errors import InvalidInput
from trellis_hmm.core.formats.reading.files import Upload
from trellis_hmm.core.formats.uploads.examples import read_uploads
from trellis_hmm.core.model.model import Summary

Json = dict[str, Any]

_PLAIN = TensorParameters()


def describe_inputs(summary: Summary) -> list[Json]:
    if summary.dimension is None:
        datatype = "BYTES" if summary.alphabet else "INT64"
        return [{"name": "symbols", "datatype": datatype, "shape": [-1]}]
    frames = {"name": "frames", "datatype": "FP32", "shape": [-1, summary.dimension]}
    audio = {"name": "audio", "datatype": "BYTES", "shape": [1]}
    return [frames, audio] if summary.input == "audio" else [frames]


def describe_outputs(n_labels: int) -> list[Json]:
    return [
        {"name": "label", "datatype": "BYTES", "shape": [1]},
        {"name": "probabilities", "datatype": "FP64", "shape": [n_labels]},
    ]


def read_input(
    request: InferenceRequest,
    raw: memoryview,
    summary: Summary,
    limits: Limits,
    warn: Callable[[str], None],
) -> Example:
    known = [tensor["name"] for tensor in describe_inputs(summary)]
    if len(request.inputs) != 1 or request.inputs[0].name not in known:
        given = ", ".join(quote(tensor.name) for tensor in request.inputs[:5]) or "none"
        raise InvalidInput(f"the model takes one input, {' or '.join(known)}, but got {given}")
    tensor = request.inputs[0]
    where = f"the input '{tensor.name}'"
    size = _supported(tensor.parameters, where).binary_data_size
    if (size is None) == (tensor.data is None):
        raise InvalidInput(f"{where} needs either data or parameters.binary_data_size")
    if len(raw) != (size or 0):
        raise InvalidInput(
            f"{where} declares {size or 0:,} bytes of binary data, but {len(raw):,} follow the JSON"
        )
    if tensor.name == "audio":
        return _recording(tensor, raw, limits, warn)
    if summary.alphabet and tensor.datatype == "BYTES":
        words = _words(tensor, raw, where, limits)
        return example_of_symbols(Description(tensor.name), words, where, limits)
    n_axes, check = (2, as_frames) if tensor.name == "frames" else (1, as_symbols)
    values = _numbers(tensor, raw, where)
    if values.ndim == n_axes + 1 and len(values) == 1:  # a batch of one
        values = values[0]
    return Example(Description(tensor.name), check(values, where, limits))


def write_outputs(
    request: InferenceRequest, result: Classification
) -> tuple[list[Json], list[bytes]]:
    """The wanted tensors, and the bytes of those that are wanted in binary."""
    label, probabilities = result.label or "", list(result.probabilities.values())
    contents: dict[str, tuple[list[Any], bytes]] = {
        "label": ([label], struct.pack("<I", len(label.encode())) + label.encode()),
        "probabilities": (probabilities, np.array(probabilities, "<f8").tobytes()),
    }
    known = {tensor["name"]: tensor for tensor in describe_outputs(len(probabilities))}
    wanted = {output.name: output.parameters for output in request.outputs or []}
    by_default = request.parameters is not None and request.parameters.binary_data_output
    outputs, raws = [], []
    for name in wanted or known:
        if name not in known:
            raise InvalidInput(f"there is no output {quote(name)}; ask for {' or '.join(known)}")
        as_binary = _supported(wanted.get(name), f"the output '{name}'").binary_data
        data, raw = contents[name]
        if by_default if as_binary is None else as_binary:
            outputs.append(known[name] | {"parameters": {"binary_data_size": len(raw)}})
            raws.append(raw)
        else:
            outputs.append(known[name] | {"data": data})
    return outputs, raws


def _supported(parameters: TensorParameters | None, where: str) -> TensorParameters:
    if parameters and (parameters.classification or parameters.shared_memory_region):
        raise InvalidInput(f"{where}: the classification and shared memory extensions are absent")
    return parameters or _PLAIN


def _numbers(tensor: InputTensor, raw: memoryview, where: str) -> Values:
    if tensor.datatype == "BYTES":
        raise InvalidInput(f"{where} must have a numeric datatype, not BYTES")
    dtype = np.dtype(tensor.datatype.lower().replace("fp", "float")).newbyteorder("<")
    count = math.prod(tensor.shape)
    if count == 0:
        raise InvalidInput(f"{where} is empty: its shape is {tensor.shape}")
    if tensor.data is None:
        if len(raw) != count * dtype.itemsize:
            raise InvalidInput(
                f"{where}: {tensor.datatype} of shape {tensor.shape} takes "
                f"{count * dtype.itemsize:,} bytes, not {len(raw):,}"
            )
        # The copy aligns the numbers, which start wherever the JSON ends.
        return np.frombuffer(raw, dtype).reshape(tensor.shape).copy()
    try:
        values = np.array(tensor.data)
    except ValueError:
        raise InvalidInput(f"{where}: the rows of its data differ in length") from None
    if values.shape not in (tuple(tensor.shape), (count,)):
        raise InvalidInput(f"{where} has shape {tensor.shape}, but its data {list(values.shape)}")
    return values.reshape(tensor.shape)


def _words(tensor: InputTensor, raw: memoryview, where: str, limits: Limits) -> list[Any]:
    """In binary data, each word follows its length."""
    if tensor.shape[:-1] not in ([], [1]) or not (count := math.prod(tensor.shape)):
        raise InvalidInput(f"{where} must be a flat list of symbols, but has shape {tensor.shape}")
    limits.check("frames", count, where)
    words, place = list(tensor.data or ()), 0
    if len(words) == 1 and isinstance(words[0], list):  # a batch of one
        words = words[0]
    while place < len(raw) and len(words) <= count:
        end = place + 4 + int.from_bytes(raw[place : place + 4], "little")
        words.append(bytes(raw[place + 4 : end]).decode(errors="replace"))
        place = end
    if len(words) != count or place != len(raw):
        raise InvalidInput(f"{where} has shape {tensor.shape}, which its data does not fit")
    return words


def _recording(
    tensor: InputTensor, raw: memoryview, limits: Limits, warn: Callable[[str], None]
) -> Example:
    is_one_element = len(raw) > 4 and struct.unpack_from("<I", raw)[0] == len(raw) - 4
    if tensor.datatype != "BYTES" or math.prod(tensor.shape) != 1 or not is_one_element:
        raise InvalidInput(
            "the input 'audio' must be binary data: BYTES of shape [1] that holds a whole file"
        )
    examples = read_uploads([Upload("audio", io.BytesIO(raw[4:]))], limits=limits, warn=warn)
    example = next(examples, None)
    if example is None or next(examples, None) is not None:
        raise InvalidInput("the input 'audio' must hold one recording")
    return example
