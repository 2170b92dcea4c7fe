"""The ways in which a plateau's optimum may mislead."""

from melo_engine.models.production.plateau.profile import Profile
from melo_engine.results.types import HypothesisTest, Interval
from melo_engine.results.warning_codes import ResultWarning

ERRS_HIGH = (
    "MELO minimises lost profit, and too little input loses far more than too much, so it errs "
    "high on purpose. Use MELO to choose the input, and the plug-in and the robust set to say "
    "where the optimum lies."
)


def shape_warnings(
    profile: Profile,
    input_range: Interval,
    estimate: float,
    plug_in: float,
    pieces: list[Interval],
    most_rss: float,
) -> list[ResultWarning]:
    """The estimates and the set's pieces are on the scale that runs from 0 to 1. The set
    holds the curves whose RSS is at most `most_rss`."""
    low, high = input_range
    knee = profile.best.knees[0]
    reaches_lowest, reaches_highest = pieces[0][0] == 0, pieces[-1][1] >= 1
    if profile.best.coefficient[0] >= 0:
        message = (
            "The fitted curve falls to its plateau instead of rising, so profit has no interior "
            "maximum: no input above the lowest pays."
        )
        return [ResultWarning("no_interior_maximum", message)]
    if reaches_lowest and reaches_highest:
        message = (
            f"The data don't bound the optimum: both the lowest input, {low:.8g}, and the highest, "
            f"{high:.8g}, may be best. The estimate rests on the prior of the knee."
        )
        return [ResultWarning("weak_denominator", message)]
    if knee >= 1:
        is_contradicted = not any(start <= estimate <= end for start, end in pieces)
        message = (
            f"The best fit reaches no plateau by the highest input, {high:.8g}. The estimate "
            "assumes that it does, so it may be too low. Go by robust_confidence_set, or use the "
            "curve 'quadratic'."
        )
        return [
            ResultWarning("extrapolation", message, "critical" if is_contradicted else "caution")
        ]
    if not (estimate and plug_in):
        message = (
            "The output seems to rise too slowly to pay for more than the lowest input, "
            f"{low:.8g}. Smaller inputs are untested."
            if low > 0
            else "The output seems to rise too slowly to pay for the input: using none may be best."
        )
    elif profile.survey.rss[profile.survey.knees.searchsorted(profile.first_knee)] <= most_rss:
        second = low + (high - low) * profile.first_knee
        message = (
            f"The output may already be on its plateau at {second:.8g}, and the data cannot show "
            "where below that it got there. The estimate assumes that it is no sooner, so it may "
            "be too high. Go by robust_confidence_set, and try smaller inputs."
        )
    elif reaches_highest:
        message = (
            f"The data allow an optimum beyond the highest input, {high:.8g}, where the curve is "
            "untested. confidence_interval stops there; go by robust_confidence_set."
        )
    else:
        return []
    return [ResultWarning("extrapolation", message)]


def misfit_warning(test: HypothesisTest) -> ResultWarning:
    rival = "the replicates" if test.name == "replicates" else "a more flexible curve"
    message = (
        f"The data reject this plateau curve (p = {test.p_value:.1g} against {rival}), as they do "
        "where the output falls again or keeps creeping up. The intervals don't allow for the "
        "wrong shape. Compare the other choices of `curve`, or use only the inputs around the "
        "optimum."
    )
    return ResultWarning("lack_of_fit", message, "caution")
