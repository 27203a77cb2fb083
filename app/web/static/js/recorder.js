// Records the microphone as a WAV file, which every installation can read.

// These would alter the loudness and the spectrum that a model goes by.
const UNPROCESSED = { autoGainControl: false, echoCancellation: false, noiseSuppression: false };

/** Resolves to a function that ends the recording and gives the file. */
export async function startRecording(onSeconds) {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers allow the microphone only over HTTPS or on localhost.");
  }
  const stream = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED }).catch((error) => {
    throw new Error(`The microphone could not be opened: ${error.message}`);
  });
  const context = new AudioContext();
  await context.audioWorklet.addModule(new URL("capture.js", import.meta.url));
  const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const capture = new AudioWorkletNode(context, "capture", mono);
  const blocks = [];
  let length = 0;
  capture.port.onmessage = ({ data }) => {
    blocks.push(Int16Array.from(data, (sample) => 32767 * Math.max(-1, Math.min(1, sample))));
    length += data.length;
    onSeconds(length / context.sampleRate);
  };
  context.createMediaStreamSource(stream).connect(capture);

  return () => {
    capture.port.onmessage = null;
    stream.getTracks().forEach((track) => track.stop());
    context.close();
    const parts = [wavHeader(length, context.sampleRate), ...blocks];
    return new File(parts, "recording.wav", { type: "audio/wav" });
  };
}

/** For 16-bit mono samples. */
function wavHeader(length, rate) {
  const header = new DataView(new ArrayBuffer(44));
  const text = (at, word) => [...word].forEach((c, i) => header.setUint8(at + i, c.charCodeAt(0)));
  text(0, "RIFF");
  header.setUint32(4, 36 + 2 * length, true);
  text(8, "WAVEfmt ");
  header.setUint32(16, 16, true); // the size of this chunk
  header.setUint16(20, 1, true); // PCM
  header.setUint16(22, 1, true); // channels
  header.setUint32(24, rate, true);
  header.setUint32(28, 2 * rate, true); // bytes a second
  header.setUint16(32, 2, true); // bytes a sample
  header.setUint16(34, 16, true); // bits a sample
  text(36, "data");
  header.setUint32(40, 2 * length, true);
  return header;
}
