"""Fits each peer's default Gaussian process. Runs in the peers' environment.

Usage: python fits.py DATA.npz, which prints {peer: [seconds, error]} as its last line.
"""

import json
import sys
import time
import warnings

import egobox
import numpy as np
import pylibkriging
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from smt.surrogate_models import KRG


def fit_smt(x, y):
    model = KRG(print_global=False)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values


def fit_sklearn(x, y):
    kernel = ConstantKernel() * RBF(np.ones(x.shape[1]))
    return GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y).predict


def fit_egobox(x, y):
    return egobox.Gpx.builder().fit(x, y).predict


def fit_libkriging(x, y):
    model = pylibkriging.Kriging(y, np.asfortranarray(x), "gauss")
    return lambda new: model.predict(np.asfortranarray(new), False, False, False)[0]


def main(path):
    warnings.simplefilter("ignore")
    data, found = np.load(path), {}
    peers = {
        "SMT": fit_smt,
        "scikit-learn": fit_sklearn,
        "egobox": fit_egobox,
        "libKriging": fit_libkriging,
    }
    for name, fit in peers.items():
        times = []
        while len(times) < 3 and sum(times) < 2:
            started = time.perf_counter()
            predict = fit(data["x"], data["y"])
            times.append(time.perf_counter() - started)
        errors = np.ravel(predict(data["new"])) - data["truth"]
        found[name] = [min(times), float(np.sqrt((errors**2).mean()) / data["truth"].std())]
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1])
