# Needs a C++20 compiler and GMP: on Debian, the packages g++, make and libgmp-dev.
CXXFLAGS ?= -O2 -Wall -Wextra

paillier: paillier.cpp framing.hpp
	$(CXX) -std=c++20 $(CPPFLAGS) $(CXXFLAGS) paillier.cpp -o $@ $(LDFLAGS) -lgmpxx -lgmp
