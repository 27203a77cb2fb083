"""Loads and runs pretrained encoders. This is the only module that needs the `neural` extra."""

import threading
import zlib
from functools import lru_cache
from typing import Any

import numpy as np
import torch
import transformers

from trellis_hmm.core.audio.encoder_facts import RATE, EncoderFacts
from trellis_hmm.core.base.arrays import Singles
from trellis_hmm.core.errors import InvalidInput

_FAMILIES = ("whisper", "wav2vec2", "hubert", "wavlm")
_SHORTEST_SAMPLES = RATE // 10

_loading = threading.Lock()


class Encoder:
    def __init__(self, model: Any, prepare: Any) -> None:
        self._is_whisper = model.config.model_type == "whisper"
        self._network = (model.encoder if self._is_whisper else model).eval()
        self._prepare = prepare
        checksum = 0
        for name, weights in sorted(self._network.state_dict().items()):
            if name != "masked_spec_embed":  # Unused here, and random in some checkpoints.
                checksum = zlib.crc32(weights.contiguous().numpy().data, checksum)
        n_layers, _, width = self.run(np.zeros(RATE, np.float32)).shape
        self.facts = EncoderFacts(n_layers=n_layers, width=width, checksum=f"{checksum:08x}")

    def run(self, samples: Singles) -> Singles:
        """(layers, T, width) for up to 30 s. Layer 0 is the input to the transformer."""
        torch.set_num_threads(1)  # Recordings run side by side, and sums keep one order.
        samples = np.pad(samples, (0, max(0, _SHORTEST_SAMPLES - len(samples))))
        inputs = self._prepare(samples, sampling_rate=RATE, padding="longest", return_tensors="pt")
        with torch.inference_mode():
            if self._is_whisper:
                layers = self._whisper_layers(inputs.input_features)
            else:
                layers = self._network(inputs.input_values, output_hidden_states=True).hidden_states
            stacked: Singles = torch.cat(list(layers)).numpy()
        return stacked

    def _whisper_layers(self, spectrum: torch.Tensor) -> list[torch.Tensor]:
        """The library's own forward pass insists on padding to 30 s: ten times the work."""
        network, gelu = self._network, torch.nn.functional.gelu
        layers = [gelu(network.conv2(gelu(network.conv1(spectrum)))).permute(0, 2, 1)]
        hidden = layers[0] + network.embed_positions.weight[: layers[0].shape[1]]
        for layer in network.layers:
            hidden = layer(hidden, None)
            layers.append(hidden)
        layers[-1] = network.layer_norm(hidden)
        return layers


def load_encoder(name: str) -> Encoder:
    with _loading:
        return _load(name)


@lru_cache(maxsize=2)
def _load(name: str) -> Encoder:
    """Weights come from safetensors files only, and no code comes with them."""
    library: Any = transformers
    library.logging.disable_progress_bar()
    try:
        config = library.AutoConfig.from_pretrained(name, trust_remote_code=False)
        if config.model_type not in _FAMILIES:
            raise ValueError(f"it is a {config.model_type} model, not {', '.join(_FAMILIES)}")
        model = library.AutoModel.from_pretrained(
            name, trust_remote_code=False, use_safetensors=True, dtype=torch.float32
        )
        prepare = library.AutoFeatureExtractor.from_pretrained(name, trust_remote_code=False)
    except Exception as error:  # The hub, the disk and the library each raise their own kinds.
        reason = str(error).partition("\n")[0]
        raise InvalidInput(f"the encoder {name!r} could not be loaded: {reason}") from error
    return Encoder(model, prepare)
