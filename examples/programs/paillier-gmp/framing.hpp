// The framing of docs/reference/programs.md, for any protocol in C++ on a little-endian machine.
#pragma once

#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iostream>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

namespace framing {

using Doubles = std::vector<double>;

struct Frame {
    std::string word, payload;
};

// Nothing at the end of the input.
inline std::optional<Frame> read(std::istream& in = std::cin) {
    Frame frame;
    size_t size;
    if (!(in >> frame.word >> size)) return std::nullopt;
    frame.payload.resize(size);
    if (!in.ignore().read(frame.payload.data(), size)) throw std::runtime_error("a frame is cut short");
    return frame;
}

inline void write(const std::string& word, const std::string& payload = "") {
    std::cout << word << ' ' << payload.size() << '\n' << payload << std::flush;
}

inline void write(const std::string& word, const Doubles& numbers) {
    write(word, std::string(reinterpret_cast<const char*>(numbers.data()), 8 * numbers.size()));
}

// Write a frame that the harness answers, and return the answer's payload.
inline std::string ask(const std::string& word, const std::string& payload = "") {
    write(word, payload);
    auto answer = read();
    if (!answer) std::exit(0);
    return answer->payload;
}

inline std::map<std::string, Doubles> arrays(const std::string& path) {
    std::map<std::string, Doubles> found;
    std::ifstream file(path, std::ios::binary);
    while (auto frame = read(file)) {
        Doubles& numbers = found[frame->word] = Doubles(frame->payload.size() / 8);
        std::memcpy(numbers.data(), frame->payload.data(), 8 * numbers.size());
    }
    return found;
}

inline bool audited() {
    const char* value = std::getenv("CRYPTOREC_AUDIT");
    return value && *value;
}

}  // namespace framing
