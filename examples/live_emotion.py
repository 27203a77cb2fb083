"""Streams a recording to Trellis at the pace of speech, and prints each running estimate.

    python examples/live_emotion.py clip.wav [--url ws://127.0.0.1:8000] [--model REF]

For a microphone, send its 16-bit mono samples in the same way.
"""

import argparse
import json
import os
import threading
import time
from contextlib import suppress
from urllib.parse import urlencode

import numpy as np
import soundfile
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection, connect

CHUNK_SECONDS = 0.1


def send(socket: ClientConnection, path: str, rate: int, pause: float) -> None:
    with suppress(ConnectionClosed):  # The reader prints the reason.
        for block in soundfile.blocks(path, round(CHUNK_SECONDS * rate), always_2d=True):
            samples = np.clip(np.rint(block.mean(axis=1) * 32768), -32768, 32767)
            socket.send(samples.astype("<i2").tobytes())
            time.sleep(pause)
        socket.send("end")


def main() -> None:
    parser = argparse.ArgumentParser(description="Stream a recording to /v1/emotion/live.")
    parser.add_argument("recording")
    parser.add_argument("--url", default="ws://127.0.0.1:8000")
    parser.add_argument("--model", help="a ref, in place of the default model")
    parser.add_argument("--fast", action="store_true", help="do not wait between chunks")
    options = parser.parse_args()

    rate = soundfile.info(options.recording).samplerate
    query = {"sample_rate": rate} | ({"model": options.model} if options.model else {})
    key = os.environ.get("TRELLIS_API_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    url = f"{options.url}/v1/emotion/live?{urlencode(query)}"
    with connect(url, additional_headers=headers) as socket:
        arguments = socket, options.recording, rate, 0 if options.fast else CHUNK_SECONDS
        threading.Thread(target=send, args=arguments, daemon=True).start()
        for message in map(json.loads, socket):
            if "error" in message:
                raise SystemExit(message["error"])
            when = "final" if message["final"] else f"{message['end']:.1f} s"
            chance = max(message["probabilities"].values(), default=0)
            print(f"{when:>8}  {message['label'] or '-':<10} {chance:.0%}")


if __name__ == "__main__":
    main()
