"""BFV's sizes, which follow from the parameters that its planner picks."""

from dataclasses import dataclass

from sim.schemes.sizes import Build, Sized, Sizes

_CHEAP_QUERY_BYTES = 8_000_000


@dataclass(frozen=True)
class BfvSizes(Sizes):
    drawn_items: int = 20_000
    drawn_dim: int = 40
    drawn_weights: int = 40_000
    longest_items: int = 65_536 + 2048
    """In coefficients, with a last block that is a quarter full."""
    fallback: str = "seal"
    timed_items: int = 32_768

    def small[S: Sized](self, build: Build[S]) -> S:
        """The cheapest with two lanes."""
        for weight_bits in 5, 8, 11, 14:
            # Only past d = 8 do spare slots hold partial sums, but that takes more keys.
            found = build(24, 10, weight_bits=weight_bits)
            if found.query_bytes >= _CHEAP_QUERY_BYTES:
                found = build(24, 2, weight_bits=weight_bits)
            if found.scheme.reply_parts > 1:
                break
        return found

    def wide[S: Sized](self, build: Build[S]) -> S:
        """Two lanes of two blocks each."""
        for weight_bits in 5, 10, 14:
            found = build(8200, 2, weight_bits=weight_bits)
            while found.scheme.setting.blocks == 1:
                found = build(found.scheme.setting.degree + 8, 2, weight_bits=weight_bits)
            if min(found.scheme.shape()) > 1:
                break
        return found
