"""The pre-trained product on other libraries, beside ours.

All get the same weights and ratings, on one core. Each is listed with how it is used, and what is
in its favour:

- OpenFHE: CKKS, with diagonals encoded beforehand and baby and giant steps. In its favour: parsing
  the keys and the query is not counted. It does not sanitise.
- SecretFlow SPU: The two-party protocol Cheetah, with each input private to its owner. In its
  favour: the Server's time is that of its quickest query, after set-up.
- TenSEAL: `ckks_vector.matmul`, timed on 64 entries of each vector and scaled up. In its favour:
  those entries take the fewest key switches. It does not sanitise.

`--long` doubles the catalogue for as long as OpenFHE's set-up and three queries would fit in 600 s
and in the free RAM. OpenFHE's wheel needs Python 3.10.
"""
