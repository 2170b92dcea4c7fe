"""How large a request may be. Each field is set by the variable MELO_<FIELD>."""

from typing import TYPE_CHECKING

from pydantic import PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from melo_service.problems import Problem, needs_queue

if TYPE_CHECKING:
    # The launcher reads the settings, and has no use for the engine.
    from melo_engine.numerics import Work


class Limits(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="MELO_", env_ignore_empty=True, frozen=True)

    max_body_bytes: PositiveInt = 400 * 2**20
    """The size of a body or a file, before and after it is decompressed. A larger body gets 413
    `body_too_large`."""
    max_nesting: PositiveInt = 32
    """The depth of nesting in JSON."""
    max_rows: PositiveInt = 5_000_000
    """The rows of the data."""
    max_columns: PositiveInt = 5_000
    """The columns of the data, and the terms, assets or parameters of a model."""
    max_cells: PositiveInt = 25_000_000
    """Rows × columns, before and after dummies are made. It also limits rows × estimates in a
    probit or a ratio whose standard errors are not classical."""
    max_dummies: PositiveInt = 1_000
    """The dummies of all categorical columns and interactions together, and groups × columns in
    `means`."""
    max_points: PositiveInt = 1_000
    """The points in `at`."""
    max_targets: PositiveInt = 200
    """The targets, the equations or the groups of assets."""
    max_accounts: PositiveInt = 10_000
    """The `accounts` of a portfolio."""
    max_profiles: PositiveInt = 100
    """The `profiles` of a portfolio."""
    max_views: PositiveInt = 100
    """The views in `black_litterman`."""
    max_positions: PositiveInt = 2_000_000
    """Accounts × assets; also all the accounts' holdings, and the prices in `orders`."""
    max_draws: PositiveInt = 10_000_000
    """The draws from the posterior."""
    max_job_work_seconds: PositiveFloat = 900
    """The time that a job is estimated to take."""
    max_sync_work_seconds: PositiveFloat = 2
    """The time that a request to `/estimate/sync` is estimated to take. A longer one gets 422
    `needs_queue`, and so does one that is still running after twice this time."""

    def enforce(self, limit: str, amount: float, what: str) -> None:
        """Refuse `amount` of `what` if it is above the field named `limit`."""
        allowed = getattr(self, limit)
        if amount > allowed:
            raise Problem(
                "limit_exceeded",
                f"The request has {amount:,.0f} {what}; the limit is {allowed:,.0f}. "
                f"Send fewer, or have the operator raise MELO_{limit.upper()}.",
            )

    def admit_job(self, work: "Work") -> None:
        self.enforce("max_job_work_seconds", work.seconds, "seconds of estimated work")

    def admit_now(self, work: "Work") -> None:
        if work.seconds > self.max_sync_work_seconds:
            raise needs_queue(
                f"This request is about {work.seconds:.2g} s of work, and this route takes "
                f"{self.max_sync_work_seconds:g} s at most (MELO_MAX_SYNC_WORK_SECONDS)."
            )
