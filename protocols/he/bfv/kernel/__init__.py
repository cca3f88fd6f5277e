"""The `vector` back end: the Server's public arithmetic in double precision, under Numba.

Nothing here touches a secret key or draws randomness. Only a Server's worker imports it.
"""
