"""Times SciPy's eigsh on the Laplacian of the first time slice of a gauge file, and compares it with a job's values."""

import sys
import time

import numpy as np
import quarkprop as qp
import scipy.sparse
import scipy.sparse.linalg


def main(gauge_file: str, folder: str) -> None:
    links = np.asarray(qp.GaugeField.load(gauge_file))[0]
    sites = np.arange(links[..., 0, 0, 0].size).reshape(links.shape[:3])
    hops = scipy.sparse.csr_array((3 * sites.size,) * 2, dtype=complex)
    for k in range(3):
        ahead = np.roll(sites, -1, axis=2 - k).ravel()
        hops += scipy.sparse.bsr_array((links[..., k, :, :].reshape(-1, 3, 3), ahead, np.arange(sites.size + 1)))
    matrix = scipy.sparse.csr_array(6 * scipy.sparse.eye_array(3 * sites.size) - hops - hops.conj().T)

    ours = qp.Distillation(folder).eigenvalues[:, 0]
    start = time.perf_counter()
    values, _ = scipy.sparse.linalg.eigsh(matrix, k=len(ours), which="SA", tol=1e-10)
    print(
        f"eigsh: {time.perf_counter() - start:.2f} s; its values differ by {np.abs(np.sort(values) - ours).max():.0e}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
