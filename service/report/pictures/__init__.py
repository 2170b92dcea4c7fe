"""Each model's own picture, drawn from its diagnostics: the data is gone by now."""

from melo_engine import IvResult, PortfolioResult, ProbitResult, ProductionResult
from service.report.curves import Curve
from service.report.pictures.iv_system import estimators_picture
from service.report.pictures.portfolio import Weights, weights_picture
from service.report.pictures.probit import probability_picture
from service.report.pictures.production import production_picture
from service.report.pictures.ratio import denominators_picture
from service.report.strips import Strips
from service.schemas.results import EstimateResult


def picture(result: EstimateResult) -> Curve | Strips | Weights | None:
    match result:
        case ProductionResult():
            return production_picture(result)
        case ProbitResult():
            return probability_picture(result)
        case PortfolioResult():
            return weights_picture(result)
        case IvResult():
            return estimators_picture(result)
        case _:
            return denominators_picture(result)
