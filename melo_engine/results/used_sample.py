"""Which of the table's rows a result rests on."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(slots=True)
class UsedSample:
    """`rows_read` is `rows_used` plus all that were `dropped`. A row counts once, whatever its
    frequency or its number of trials."""

    rows_read: int
    """The rows of the table."""
    rows_used: int
    """The rows that the estimates rest on."""
    dropped: dict[str, int]
    """The other rows, each under the first cause that applied to it, such as `lags`, `gaps`,
    `zero_weights`, `singletons`, `zero_trials`, `zero_exposure`, `separation` or `no_choice`."""
    first: str | None = None
    """The earliest date or time used, such as `2024-01-31`, `2024-01` or a period's number.
    Null without a column of them."""
    last: str | None = None
    """The latest date or time used."""

    @classmethod
    def of(
        cls,
        rows_read: int,
        dropped: Mapping[str, int],
        first: str | None = None,
        last: str | None = None,
    ) -> "UsedSample":
        """Causes that dropped no row are left out."""
        causes = {cause: int(count) for cause, count in dropped.items() if count}
        return cls(rows_read, rows_read - sum(causes.values()), causes, first, last)

    def without(self, cause: str, count: int) -> "UsedSample":
        dropped = self.dropped | {cause: self.dropped.get(cause, 0) + count}
        return self.of(self.rows_read, dropped, self.first, self.last)

    def causes(self) -> dict[str, int]:
        """`dropped`, in words."""
        return {cause.replace("_", " "): count for cause, count in self.dropped.items()}

    def sentence(self) -> str:
        text = f"Used {self.rows_used:,} of {self.rows_read:,} rows"
        if self.first is not None:
            text += f", from {self.first} to {self.last}"
        if self.dropped:
            counts = (f"{count:,} for {cause}" for cause, count in self.causes().items())
            text += f". Dropped {', '.join(counts)}"
        return f"{text}."
