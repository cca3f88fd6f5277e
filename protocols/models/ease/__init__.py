"""`ease`: a model that ranks (Steck, 2019), in low-rank form.

`x` is the Client's interest in each item, from 0 to 1 in steps of 1/25, and 0 where she has none.
With `s` a value's place on the scale, `(value - low + step) / (high - low + step)`, it is `s^2` for
ratings, which is `(r / 5)^2` for stars; 1 for a click; and `sqrt(s)` for a damped count. The
descriptor says `form: "interest"`.
"""
