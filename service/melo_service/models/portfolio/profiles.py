"""The profiles on the frontier, their risk, and what they hold."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

from melo_engine import PortfolioResult
from melo_engine.models.portfolio import ProfileResult, TargetRisk
from melo_service.report.axis import Axis, PercentAxis
from melo_service.report.curves import Mark, Path, Paths
from melo_service.report.numerals import ABSENT, percentage
from melo_service.report.panels import count
from melo_service.report.tables import Table, TableFigure
from melo_service.report.wording import Label, shorten_apart, shown_of

MOST_PROFILES, MOST_HOLDINGS = 30, 30
NEAR = 5
"""Points that are within this percentage of each axis share one label."""


@dataclass(frozen=True)
class Holdings:
    shape: ClassVar[str] = "holdings"
    title: str
    caption: str
    portfolios: list[tuple[Label, Table, str]]
    """Each with a note on what its table leaves out."""


def frontier_picture(result: PortfolioResult) -> Paths | None:
    if not (profiles := list(_shown(result).values())):
        return None
    line = [(point.volatility, point.expected_return) for point in result.frontier or ()]
    points = [(profile.volatility, profile.expected_return) for profile in profiles]
    across, up = zip(*line, *points, strict=True)
    x, y = PercentAxis.holding([0.0, *across]), PercentAxis.holding(up)
    marks = [
        Mark("melo" if profile.is_estimated else "plug-in", *point, text=text)
        for profile, point, text in zip(profiles, points, _numbers(points, x, y), strict=True)
    ]
    paths = [Path("other", "MELO with cash", line[:2]), Path("melo", "Frontier", line[1:])]
    caption = "The numbers are those of the table below, and a diamond marks weights that you gave."
    if line:
        caption += (
            " The lines show what each target volatility gets within the request's limits. A "
            "profile with its own limits or cash can lie off them."
        )
    return Paths(
        "The profiles on the frontier" if line else "The profiles' risk and return",
        f"{caption} Expected returns come from the sample, so they are optimistic.",
        f"Volatility, {period(result)}",
        f"Expected return, {period(result)}",
        x,
        y,
        [path for path in paths if len(path.points) > 1],
        marks,
    )


def _numbers(points: list[tuple[float, float]], x: Axis, y: Axis) -> list[str]:
    """Each point's label. The first of a cluster has the numbers of all."""
    places = [(x.position(across), y.position(up)) for across, up in points]
    clusters: dict[int, list[str]] = {}
    for number, (left, up) in enumerate(places):
        near = (n for n in clusters if max(abs(places[n][0] - left), abs(places[n][1] - up)) < NEAR)
        clusters.setdefault(next(near, number), []).append(str(number + 1))
    labels = {n: ", ".join(each[:4]) + "…" * (len(each) > 4) for n, each in clusters.items()}
    return [labels.get(number, "") for number in range(len(points))]


def risk_table(result: PortfolioResult) -> TableFigure | None:
    profiles = _shown(result)
    followers = Counter(account.profile for account in result.accounts or () if not account.error)
    labels = _labels(profiles)
    rows: list[tuple[str | None, TargetRisk]] = [(name, p.risk) for name, p in profiles.items()]
    if result.risk:
        labels.append(Label("MELO's weights"))
        rows.append((None, result.risk))
    if not rows:
        return None
    cells = []
    for name, risk in rows:
        profile = None if name is None else profiles[name]
        mean = profile.expected_return if profile else result.diagnostics.expected_return
        cells.append(
            {
                "Volatility": percentage(risk.volatility),
                "Target": percentage(profile.target_volatility if profile else None),
                "Cross-validated": percentage(risk.cross_validated_volatility),
                "Expected return": percentage(mean),
                "Value at risk": percentage(risk.value_at_risk),
                "Expected shortfall": percentage(risk.expected_shortfall),
                "Deepest fall": percentage(risk.max_drawdown),
                "Cash": percentage(profile.cash_weight if profile else None),
                "Accounts": (result.accounts and count(followers[name])) or ABSENT,
            }
        )
    table = Table.of(labels, cells)
    caption = (
        f"Volatility and return are for {period(result)}. The value at risk and the expected "
        f"shortfall are one period's losses, at the {100 * rows[0][1].level:g}% level. "
    )
    if "Cross-validated" in table.headings:
        caption += (
            "Estimated weights look too calm in their own sample, so expect the cross-validated "
            "volatility. "
        )
    omitted = shown_of(len(profiles), len(result.profiles or ()), "profiles")
    return TableFigure("Risk", caption + omitted, table)


def holdings_tables(result: PortfolioResult) -> Holdings | None:
    if not (profiles := _shown(result)):
        return None
    portfolios = [
        (label, *_holdings(profile))
        for label, profile in zip(_labels(profiles), profiles.values(), strict=True)
    ]
    caption = "From the largest holding. Assets with no weight are left out."
    return Holdings("What the profiles hold", caption, portfolios)


def _holdings(profile: ProfileResult) -> tuple[Table, str]:
    weights, shares = profile.weights, profile.risk.contributions
    held = sorted(filter(weights.get, weights), key=lambda asset: -abs(weights[asset]))
    names = shorten_apart(held[:MOST_HOLDINGS])
    rows = [(name, weights[asset], shares.get(asset)) for asset, name in names.items()]
    if profile.cash_weight or not rows:
        rows.append(("(cash)", profile.cash_weight, None))
    table = Table.of(
        [Label(name) for name, _, _ in rows],
        [{"Weight": percentage(w), "Share of variance": percentage(s)} for _, w, s in rows],
    )
    notes = [warning.message for warning in profile.warnings if warning.severity != "info"]
    return table, " ".join([shown_of(len(names), len(held), "holdings", "largest"), *notes]).strip()


def period(result: PortfolioResult) -> str:
    return "a year" if result.diagnostics.annualised else "a period"


def _shown(result: PortfolioResult) -> dict[str, ProfileResult]:
    return dict(islice((result.profiles or {}).items(), MOST_PROFILES))


def _labels(profiles: Mapping[str, ProfileResult]) -> list[Label]:
    names = shorten_apart(profiles).values()
    return [Label(f"{number}. {name}") for number, name in enumerate(names, start=1)]
