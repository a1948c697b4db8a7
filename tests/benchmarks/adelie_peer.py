"""Times adelie's solve alone. It runs in adelie's own environment."""

import os
import sys
import time

import adelie
import numpy as np
from scipy import sparse

os.chdir(sys.argv[1])
y, penalties = np.fromfile("y"), np.fromfile("lambda")
indices, starts = np.fromfile("indices", np.int32), np.fromfile("starts", np.int32)
x = sparse.csc_matrix((np.ones(len(indices)), indices, starts), (len(y), len(starts) - 1))
times = []
for threads in {1, int(sys.argv[2])}:
    matrix, started = adelie.matrix.sparse(x, n_threads=threads), time.perf_counter()
    options = {"early_exit": False, "progress_bar": False, "n_threads": threads}
    fit = adelie.grpnet(matrix, adelie.glm.binomial(y), lmda_path=penalties, **options)
    times.append(time.perf_counter() - started)
linear = (x @ fit.betas.T).toarray() + fit.intercepts
loss = (np.logaddexp(0, linear) - y[:, None] * linear).mean(axis=0)
print(min(times), *(loss + penalties * abs(fit.betas).sum(axis=1).A1))
