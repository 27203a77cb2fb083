"""Calls a model through tritonclient, and prints what came back. Run apart, as it uses gevent."""

import json
import sys

import numpy as np
from tritonclient.http import InferenceServerClient, InferInput, InferRequestedOutput
from tritonclient.utils import InferenceServerException

address, name, frames = sys.argv[1], sys.argv[2], np.array(json.loads(sys.argv[3]), np.float32)
client = InferenceServerClient(address)


def infer(values=frames, *, binary=True, **options):
    tensor = InferInput("frames", list(values.shape), "FP32")
    tensor.set_data_from_numpy(values, binary_data=binary)
    try:
        result = client.infer(name, [tensor], **options)
    except InferenceServerException as error:
        return error.message()
    [label] = result.as_numpy("label")
    probabilities = result.as_numpy("probabilities")
    return {
        "label": label.decode() if isinstance(label, bytes) else label,
        "probabilities": None if probabilities is None else probabilities.tolist(),
    }


seen = {
    "health": [client.is_server_live(), client.is_server_ready()],
    "ready": [client.is_model_ready(name, "1"), client.is_model_ready(name, "9")],
    "server": client.get_server_metadata(),
    "model": client.get_model_metadata(name),
    "answers": [
        infer(),
        infer(binary=False, model_version="1"),
        infer(request_compression_algorithm="gzip", response_compression_algorithm="gzip"),
        infer(request_compression_algorithm="deflate", response_compression_algorithm="deflate"),
    ],
    "label only": infer(outputs=[InferRequestedOutput("label", binary_data=False)]),
    "too narrow": infer(frames[:, :1].copy()),
}
print(json.dumps(seen))
