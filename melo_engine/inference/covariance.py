"""The kind of standard error that the options ask for."""

from melo_engine.common.options import Options, StandardErrors
from melo_engine.data.sample import SECOND_CLUSTER, UNIT, RowRoles, Sample
from melo_engine.inference.kinds.clustered import Clustered, TwoWay
from melo_engine.inference.kinds.interface import Classical, Covariance, Sandwich
from melo_engine.inference.kinds.jackknife import ClusterJackknife
from melo_engine.inference.kinds.newey_west import NeweyWest
from melo_engine.inference.kinds.panel import DriscollKraay, PanelNeweyWest
from melo_engine.inference.kinds.robust import Robust

COVARIANCES: dict[StandardErrors, type[Covariance]] = {
    "classical": Classical,
    "robust": Robust,
    "cluster": Clustered,
    "cluster_jackknife": ClusterJackknife,
    "hac": NeweyWest,
    "driscoll_kraay": DriscollKraay,
}


NO_ROWS = Classical(Sample(), Options())
"""For parameters that come with their own covariance."""


def covariance_of(sample: Sample, options: Options) -> Covariance:
    kind = TwoWay if SECOND_CLUSTER in sample.carried else COVARIANCES[options.standard_errors]
    if kind is NeweyWest and UNIT in sample.carried:
        kind = PanelNeweyWest
    return kind(sample, options)


def covariance_work(n_rows: int, n_columns: int, options: Options) -> float:
    return COVARIANCES[options.standard_errors].work(n_rows, n_columns)


def takes_codes(roles: RowRoles, options: Options) -> bool:
    """Whether least squares with these errors can leave a column's many dummies unmade."""
    is_simple = options.standard_errors in ("classical", "robust", "cluster")
    return bool(roles.categorical) and is_simple and not roles.absorb and len(roles.clusters) < 2


def needs_rows(options: Options) -> bool:
    return issubclass(COVARIANCES[options.standard_errors], Sandwich)
