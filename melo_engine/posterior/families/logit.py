"""The logit: F is the logistic distribution."""

import numpy as np
from scipy import special

from melo_engine.numerics.arrays import Floats
from melo_engine.posterior.families.binary import Binary
from melo_engine.posterior.responses import LOGISTIC


class LogitLikelihood(Binary):
    RESPONSE = LOGISTIC

    @staticmethod
    def log_cdf(index: Floats) -> Floats:
        return np.asarray(np.minimum(index, 0) - np.log1p(np.exp(-np.abs(index))))

    @staticmethod
    def log_cdf_slopes(index: Floats) -> tuple[Floats, Floats, Floats]:
        slope = special.expit(-index)
        return special.log_expit(index), slope, slope * special.expit(index)

    @staticmethod
    def log_cdf_higher(index: Floats, slope: Floats, curvature: Floats) -> tuple[Floats, Floats]:
        return curvature * (1 - 2 * slope), curvature * (6 * curvature - 1)

    @staticmethod
    def log_cdf_rough_slope(index: Floats) -> Floats:
        return 0.5 - 0.5 * np.tanh(index / 2)
