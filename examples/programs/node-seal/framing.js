// The framing of docs/reference/programs.md, for any protocol in Node.js on a little-endian machine.
import { closeSync, openSync, readSync, writeSync } from "node:fs";

export const audited = Boolean(process.env.CRYPTOREC_AUDIT);

function fill(fd, bytes) {
  for (let at = 0, count; at < bytes.length; at += count) {
    if (!(count = readSync(fd, bytes, at, bytes.length - at))) return null;
  }
  return bytes;
}

/** The next frame, or null at the end of the input. */
export function read(fd = 0) {
  let header = "";
  while (!header.endsWith("\n")) {
    const byte = fill(fd, new Uint8Array(1));
    if (!byte) return null;
    header += String.fromCharCode(byte[0]);
  }
  const [word, size] = header.split(" ");
  return { word, payload: fill(fd, new Uint8Array(Number(size))) };
}

/** `payload` is a string or a typed array. */
export function write(word, payload = "") {
  const body = ArrayBuffer.isView(payload)
    ? new Uint8Array(payload.buffer, payload.byteOffset, payload.byteLength)
    : Buffer.from(payload);
  const frame = Buffer.concat([Buffer.from(`${word} ${body.length}\n`), body]);
  for (let at = 0; at < frame.length; ) at += writeSync(1, frame, at);
}

/** Write a frame that the harness answers, and return the answer's payload. */
export function ask(word, payload) {
  write(word, payload);
  return (read() ?? process.exit()).payload;
}

export function arrays(path) {
  const fd = openSync(Buffer.from(path));
  const found = {};
  for (let frame; (frame = read(fd)); ) found[frame.word] = new Float64Array(frame.payload.buffer);
  closeSync(fd);
  return found;
}
