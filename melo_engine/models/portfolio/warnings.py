"""The ways in which weights from sound input may still mislead."""

from melo_engine.models.portfolio.blend import Blend
from melo_engine.models.portfolio.posterior import Posterior
from melo_engine.results import ResultWarning

MOST_ASSETS_PER_PERIOD = 0.25
"""The true spread is about 1/√(1 − L/T) times the standard error: 15% more at this ratio."""


def premium_warnings(blend: Blend, sharpe_ratio: float, level: float) -> list[ResultWarning]:
    warnings = []
    if blend.b < 0:
        text = (
            "The minimum-variance portfolio earns less than the risk-free rate. The tangency "
            "formula then gives the portfolio with the lowest Sharpe ratio, and without limits no "
            "fully invested portfolio attains the highest. These weights lean toward the lowest."
        )
        warnings.append(ResultWarning("negative_premium", text))
    elif blend.posterior.mean.max() < 0 or sharpe_ratio < 0:
        subject = "Every asset" if blend.posterior.mean.max() < 0 else "This portfolio"
        text = f"{subject} earns less than the risk-free rate on average."
        warnings.append(ResultWarning("negative_premium", text))
    negative = blend.probability_negative
    if min(negative, 1 - negative) > (1 - level) / 2:
        text = (
            "The minimum-variance portfolio's premium cannot be told from zero (it is negative "
            f"with probability {negative:.2f}), so the data hardly determine the tangency "
            f"portfolio. The blend is {1 - blend.tangency_share:.0%} minimum variance, and its "
            "intervals may well miss the true tangency weights."
        )
        warnings.append(ResultWarning("weak_denominator", text))
    return warnings


def crowding_warnings(posterior: Posterior) -> list[ResultWarning]:
    n_assets, n_periods = len(posterior.mean), posterior.sample.n_periods
    if posterior.intensity is not None or n_assets <= MOST_ASSETS_PER_PERIOD * posterior.nu + 1:
        return []
    text = (
        f"{n_periods} periods are few for {n_assets} assets. The weights then fit noise in the "
        "covariance, and vary more than their standard errors and intervals say. Set shrinkage "
        "'ledoit_wolf', or send a longer history."
    )
    return [ResultWarning("unreliable_interval", text)]


def missing_plug_in() -> ResultWarning:
    text = (
        "The plug-in is null because no portfolio has the highest Sharpe ratio: either none within "
        "the limits earns more than the risk-free rate, or the ratio keeps rising with leverage."
    )
    return ResultWarning("negative_premium", text)
