"""TenSEAL's own `ckks_vector.matmul`, on a sample of the job, as the whole takes minutes.

`matmul` takes a product and a rotation for each entry of its vector, so the time of the first few
entries is scaled up. Later entries need more key switches, so the projection is on the low side.
"""

import job
import tenseal

SAMPLE = 64
DEGREE = 16384
"""At 8,192, `matmul` is silently wrong for a vector that nearly fills the slots."""


def main():
    r, A, Q = job.read()
    items, dim = A.shape
    rated = (-abs(r)).argsort(kind="stable")[:SAMPLE]
    r, A, Q = r[rated], A[rated, :SAMPLE], Q[:, :SAMPLE]
    clock = job.Clock()
    with clock.timing("client"):
        context = tenseal.context(
            tenseal.SCHEME_TYPE.CKKS, DEGREE, coeff_mod_bit_sizes=[50, 40, 40, 50], n_threads=1
        )
        context.global_scale = 2**40
        context.generate_galois_keys()
        keys = context.serialize(save_public_key=False, save_relin_keys=False)
        encrypted = tenseal.ckks_vector(context, r.tolist())
        query = encrypted.serialize()
    first, second = tenseal.plain_tensor(A), tenseal.plain_tensor(Q.T)
    with clock.timing("first"):
        features = encrypted.matmul(first)
    with clock.timing("second"):
        result = features.matmul(second)
    reply = result.serialize()
    with clock.timing("client"):
        got = result.decrypt()
    job.report(
        "tenseal",
        server_cpu_s=clock["first"] * items / len(A) + clock["second"] * dim / A.shape[1],
        client_cpu_s=clock["client"],
        total_bytes=len(keys) + len(query) + len(reply),
        got=got,
        wanted=r @ A @ Q.T,
        projected=True,
    )


if __name__ == "__main__":
    main()
