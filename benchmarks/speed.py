"""A rolling EMOS fit against a loop over SciPy: python benchmarks/speed.py."""

import timeit

from scipy_emos import fit_normal

import skpostproc as sk

if __name__ == "__main__":
    X, y = sk.datasets.make_ensemble(1400, 12, 51, as_frame=False, random_state=0)
    model = sk.RollingRefitter(sk.EMOSRegressor())
    ours = min(timeit.repeat(lambda: model.fit_transform(X, y), number=1, repeat=3))
    columns = [v.T.copy() for v in (y, X.mean(-1), X.var(-1, ddof=1))]
    start = timeit.default_timer()
    for margin in zip(*columns, strict=True):
        for case in range(30, 1400):
            fit_normal(*(values[case - 30 : case] for values in margin))
    theirs = timeit.default_timer() - start
    print(f"rolling EMOS {ours:.3f} s, SciPy loop {theirs:.1f} s: {theirs / ours:.0f} times faster")
