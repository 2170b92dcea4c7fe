"""Split R-hat and effective sample size of Markov chains (Gelman et al., 2013, chapter 11)."""

import numpy as np

from melo_engine.numerics.arrays import Floats

SHORTEST_HALF = 2
HIGHEST_R_HAT = 1.05


def chain_diagnostics(trace: Floats) -> tuple[float | None, float]:
    """The largest R-hat and the smallest effective size, from shape (steps, chains, parameters)."""
    length = len(trace) // 2
    if length < SHORTEST_HALF:
        return None, float(trace.shape[1])
    halves = np.concatenate([trace[:length], trace[-length:]], axis=1)
    figures = [_one_parameter(halves[:, :, index]) for index in range(halves.shape[2])]
    known = [pair for pair in figures if pair is not None]
    if not known:
        return None, float(length * halves.shape[1])
    return max(r_hat for r_hat, _ in known), min(size for _, size in known)


def disagreement(r_hat: float | None) -> list[str]:
    """A reason to doubt the draws, if R-hat gives one."""
    if r_hat is None or r_hat <= HIGHEST_R_HAT:
        return []
    return [f"the chains have not converged (R-hat {r_hat:.2f})"]


def _one_parameter(chains: Floats) -> tuple[float, float] | None:
    length, means = len(chains), chains.mean(axis=0)
    spectrum = np.abs(np.fft.rfft(chains - means, 2 * length, axis=0)) ** 2
    autocovariance = np.fft.irfft(spectrum.mean(axis=1))[:length] / length
    if not autocovariance[0] > 0:
        return None
    within = autocovariance[0] * length / (length - 1)
    pooled = autocovariance[0] + means.var(ddof=1)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1
    # Geyer's rule: sum adjacent pairs of autocorrelations while they stay positive.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(np.maximum(pairs, 0))
    return float(np.sqrt(pooled / within)), chains.size / max(2 * float(pairs.sum()) - 1, 1.0)
