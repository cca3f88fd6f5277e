// The Server multiplies her encrypted x by W = A Q^T, a diagonal at a time, in baby and giant steps.
// This build of node-seal lets a diagonal be all zeros.
import loadSeal from "node-seal/allows";

import { arrays, ask, audited, read, write } from "./framing.js";

const DEGREE = 8192;
const X_SCALE = 2 ** 14;
const W_SCALE = 2 ** 20;

const seal = await loadSeal();
const { tc128 } = seal.SecLevelType;
const { none, zstd } = seal.ComprModeType;
const parameters = new seal.EncryptionParameters(seal.SchemeType.bfv);
parameters.setPolyModulusDegree(DEGREE);
parameters.setCoeffModulus(seal.CoeffModulus.BFVDefault(DEGREE, tc128));
parameters.setPlainModulus(seal.PlainModulus.Batching(DEGREE, 42));
const context = new seal.SEALContext(parameters, true, tc128);
const encoder = new seal.BatchEncoder(context);

/** Vectors are padded to `width` and repeated in the slots, so that a rotation wraps round. */
function layout(inputs) {
  const bits = Math.ceil(Math.log2(Math.max(inputs, 4)));
  if (2 ** bits > DEGREE / 2) throw new RangeError(`x may have at most ${DEGREE / 2} entries`);
  return { width: 2 ** bits, babySteps: 2 ** (bits >> 1) };
}

function encode(width, scale, entry) {
  const once = BigInt64Array.from({ length: width }, (_, i) => BigInt(Math.round(entry(i) * scale)));
  const plaintext = new seal.Plaintext();
  encoder.encode(BigInt64Array.from({ length: DEGREE }, (_, i) => once[i % width]), plaintext);
  return plaintext;
}

function receive(Kind) {
  const object = new Kind();
  object.loadFromArray(context, ask("recv"));
  return object;
}

function setUpClient(babySteps) {
  ask("stage", "set-up");
  ask("phase", "key generation");
  using generator = new seal.KeyGenerator(context);
  const secret = generator.secretKey();
  using galois = generator.createGaloisKeysSerializableWithSteps(Int32Array.of(1, babySteps));
  write("keys", galois.saveToArray(zstd));
  // Its last residues are the whole secret, without the public header that messages have too.
  if (audited) write("secret", secret.saveToArray(none).slice(-8 * DEGREE));
  const encryptor = new seal.Encryptor(context, generator.createPublicKey(), secret);
  const decryptor = new seal.Decryptor(context, secret);
  ask("stage", "");
  return { encryptor, decryptor };
}

function client() {
  let keys;
  write("hello", "1");
  for (let frame; (frame = read()); ) {
    const { x, offset, ratings } = arrays(frame.payload);
    const { width, babySteps } = layout(x.length);
    if (frame.word === "query") keys = setUpClient(babySteps);

    ask("phase", "encryption");
    using plaintext = encode(width, X_SCALE, (i) => x[i] ?? 0);
    using query = keys.encryptor.encryptSymmetricSerializable(plaintext);
    write("send", query.saveToArray(zstd));

    ask("phase", "decryption");
    using reply = receive(seal.Ciphertext);
    keys.decryptor.decrypt(reply, plaintext);
    const slots = Float64Array.from(encoder.decodeBigInt64(plaintext), Number);
    if (audited) {
      write("view", slots);
      // node-seal shows no more of the noise than its size.
      write("view", Float64Array.of(keys.decryptor.invariantNoiseBudget(reply)));
    }
    write("output", ratings.map((_, i) => offset[0] + slots[i] / (X_SCALE * W_SCALE)));
  }
}

function server() {
  const { a, q, bias } = arrays(ask("hello", "1"));
  const items = bias.length;
  const dim = q.length / items;
  const inputs = a.length / dim;
  const { width, babySteps } = layout(inputs);
  const weight = (input, item) => {
    let sum = 0;
    if (input >= inputs || item >= items) return sum;
    for (let f = 0; f < dim; f++) sum += a[input * dim + f] * q[item * dim + f];
    return sum;
  };
  // Each diagonal is rotated back by the giant steps that will follow it.
  const diagonals = Array.from({ length: width }, (_, d) => {
    const baby = d % babySteps;
    return encode(width, W_SCALE, (i) => weight((i + baby) % width, (i + width - d + baby) % width));
  });
  const biases = encode(width, X_SCALE * W_SCALE, (i) => bias[i] ?? 0);
  const evaluator = new seal.Evaluator(context);
  write("ready");

  let galois;
  for (let frame; (frame = read()); ) {
    if (frame.word === "query") {
      ask("stage", "set-up");
      galois?.delete();
      galois = receive(seal.GaloisKeys);
      ask("stage", "");
    }
    ask("phase", "evaluation");
    using held = new DisposableStack();
    const fresh = () => held.use(new seal.Ciphertext());
    const rotated = [held.use(receive(seal.Ciphertext))];
    while (rotated.length < babySteps) {
      const next = fresh();
      evaluator.rotateRows(rotated.at(-1), 1, galois, next);
      rotated.push(next);
    }
    const [sum, term] = [fresh(), fresh()];
    for (let d = width - 1; d >= 0; d--) {
      evaluator.multiplyPlain(rotated[d % babySteps], diagonals[d], d === width - 1 ? sum : term);
      if (d < width - 1) evaluator.addInplace(sum, term);
      if (d && d % babySteps === 0) evaluator.rotateRowsInplace(sum, babySteps, galois);
    }
    evaluator.addPlainInplace(sum, biases);
    write("send", sum.saveToArray(zstd));
    write("done");
  }
}

({ client, server })[process.argv[2]]();
