"""A user's estimators, on public hooks alone."""

import numpy as np
from scipy import stats

from skpostproc.base import Calibrator, Reorderer


class BiasCorrection(Calibrator):
    min_observations = 2

    def learn(self, ensemble, y, sample_weight):
        errors = np.ma.masked_invalid(y - ensemble.mean)
        self.bias_ = errors.mean(0).filled(np.nan)
        self.sigma_ = np.ma.masked_equal(errors.std(0), 0).filled(np.nan)

    def forecast(self, ensemble):
        mu = ensemble.mean + self.bias_
        return stats.norm(mu, self.sigma_)


class PastErrors(Reorderer):
    def learn(self, forecast, y):
        self.errors_ = y - forecast.mean()

    def make_template(self, request):
        rows = (request.draws.shared("rows", request.size) * len(self.errors_)).astype(int)
        return self.errors_[rows].transpose(0, 2, 1)
