// The paper's Algorithm 2 on Paillier: the Server computes bias + (x A) Q^T on her encrypted x.
#include <gmpxx.h>
#include <sys/random.h>

#include <cmath>

#include "framing.hpp"

using Integer = mpz_class;
using Integers = std::vector<Integer>;
using framing::ask;
using framing::Doubles;

constexpr size_t KEY_BYTES = 256, CIPHERTEXT_BYTES = 2 * KEY_BYTES;
constexpr double SCALE = 1 << 16;
// Added to each weight, so that every exponent is positive and of one length.
constexpr long LIFT = 3L << 23;

Integer from_bytes(const std::string& bytes) {
    Integer number;
    mpz_import(number.get_mpz_t(), bytes.size(), 1, 1, 0, 0, bytes.data());
    return number;
}

std::string to_bytes(const Integer& number, size_t width) {
    std::string bytes(width, '\0');
    mpz_export(&bytes[width - mpz_sizeinbase(number.get_mpz_t(), 256)], nullptr, 1, 1, 0, 0,
               number.get_mpz_t());
    return bytes;
}

Integer random_integer(size_t size) {
    std::string bytes(size, '\0');
    if (getentropy(bytes.data(), size)) throw std::runtime_error("the system gave no randomness");
    return from_bytes(bytes);
}

Integer power(const Integer& base, const Integer& exponent, const Integer& modulus) {
    Integer result;
    mpz_powm_sec(result.get_mpz_t(), base.get_mpz_t(), exponent.get_mpz_t(), modulus.get_mpz_t());
    return result;
}

Integer inverse(const Integer& number, const Integer& modulus) {
    Integer result;
    if (!mpz_invert(result.get_mpz_t(), number.get_mpz_t(), modulus.get_mpz_t()))
        throw std::runtime_error("a number shares a factor with the key");
    return result;
}

Integer fixed(double value) { return Integer(std::nearbyint(value * SCALE)); }

struct PublicKey {
    Integer n, square = n * n;

    Integer encrypt(const Integer& message) const {
        Integer r;
        do r = random_integer(KEY_BYTES);
        while (r == 0 || r >= n);
        return (1 + (message % n + n) * n) * power(r, n, square) % square;
    }

    // One encrypted sum for each output, whose weight on input i is weight(output, i).
    Integers times(const Integers& inputs, size_t outputs, auto weight) const {
        Integer product = 1;
        for (const Integer& each : inputs) product = product * each % square;
        Integers sums(outputs, inverse(power(product, LIFT, square), square));
        for (size_t j = 0; j < outputs; j++)
            for (size_t i = 0; i < inputs.size(); i++) {
                if (std::abs(weight(j, i)) > 64) throw std::runtime_error("a weight is over 64");
                sums[j] = sums[j] * power(inputs[i], fixed(weight(j, i)) + LIFT, square) % square;
            }
        return sums;
    }
};

// The product of two of these has all its 2,048 bits.
Integer random_prime() {
    const Integer least = sqrt(Integer(1) << (8 * KEY_BYTES - 1));
    for (;;) {
        Integer candidate = random_integer(KEY_BYTES / 2) | 1;
        if (candidate > least && mpz_probab_prime_p(candidate.get_mpz_t(), 30)) return candidate;
    }
}

void send(const Integers& ciphertexts) {
    std::string message;
    for (const Integer& each : ciphertexts) message += to_bytes(each, CIPHERTEXT_BYTES);
    framing::write("send", message);
}

Integers receive(size_t count) {
    std::string message = ask("recv");
    if (message.size() != count * CIPHERTEXT_BYTES) throw std::runtime_error("a message has the wrong length");
    Integers ciphertexts;
    for (size_t at = 0; at < message.size(); at += CIPHERTEXT_BYTES)
        ciphertexts.push_back(from_bytes(message.substr(at, CIPHERTEXT_BYTES)));
    return ciphertexts;
}

void client() {
    auto input = framing::arrays(ask("hello", "1"));

    ask("phase", "key generation");
    Integer p = random_prime(), q = random_prime(), phi = (p - 1) * (q - 1);
    PublicKey key{p * q};
    framing::write("keys", to_bytes(key.n, KEY_BYTES));
    if (framing::audited())
        for (const Integer& prime : {p, q}) framing::write("secret", to_bytes(prime, KEY_BYTES / 2));

    ask("phase", "encryption");
    Integers query;
    // Zeros are sent too, so the query hides which items she has rated.
    for (double x : input["x"]) query.push_back(key.encrypt(fixed(x)));
    send(query);

    ask("phase", "decryption");
    Doubles predictions;
    Integer mu = inverse(phi, key.n);
    for (const Integer& each : receive(input["ratings"].size())) {
        Integer m = (power(each, phi, key.square) - 1) / key.n * mu % key.n;
        if (m > key.n / 2) m -= key.n;
        predictions.push_back(input["offset"][0] + m.get_d() / (SCALE * SCALE * SCALE));
    }
    framing::write("output", predictions);
}

void server() {
    auto model = framing::arrays(ask("hello", "1"));
    const Doubles &A = model["a"], &Q = model["q"], &bias = model["bias"];
    const size_t items = bias.size(), dim = Q.size() / items;
    framing::write("ready");

    while (framing::read()) {
        PublicKey key{from_bytes(ask("recv"))};
        if (mpz_sizeinbase(key.n.get_mpz_t(), 2) != 8 * KEY_BYTES || key.n % 2 == 0)
            throw std::runtime_error("the key is not an odd number of 2,048 bits");
        Integers x = receive(A.size() / dim);

        ask("phase", "evaluation");
        Integers y = key.times(x, dim, [&](size_t j, size_t i) { return A[i * dim + j]; });
        Integers z = key.times(y, items, [&](size_t j, size_t i) { return Q[j * dim + i]; });

        // A fresh encryption of the bias also hides how each sum was computed.
        ask("phase", "sanitising");
        for (size_t j = 0; j < items; j++)
            z[j] = z[j] * key.encrypt(fixed(bias[j]) * Integer(SCALE * SCALE)) % key.square;
        send(z);
        framing::write("done");
    }
}

int main(int count, char** words) try {
    std::string party = count == 2 ? words[1] : "";
    if (party != "client" && party != "server") throw std::runtime_error("usage: paillier client|server");
    party == "client" ? client() : server();
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
