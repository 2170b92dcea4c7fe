"""Numbers, intervals and sets as text."""

import math
from collections.abc import Sequence

ABSENT = "–"
FEWEST_DIGITS, MOST_DIGITS = 4, 15

Piece = tuple[float | None, float | None]


def magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def figure(value: float | None, resolution: float = 0.0, digits: int = FEWEST_DIGITS) -> str:
    """`digits` significant digits, or more if a change of `resolution` would not show."""
    if value is None:
        return ABSENT
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    order = magnitude(value)
    if resolution > 0:
        digits = min(max(digits, order - magnitude(resolution) + 1), MOST_DIGITS)
    if -6 < order < 9:
        text = f"{value:,.{max(digits - 1 - order, 0)}f}"
    else:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{mantissa}e{int(exponent)}"
    return text.replace("-", "−")


def measured(value: float | None, std_error: float) -> str:
    """With digits enough to show a tenth of the standard error."""
    return figure(value, std_error / 10)


def with_error(value: float, std_error: float) -> str:
    return f"{measured(value, std_error)} ({figure(std_error, digits=3)})"


def share(value: float) -> str:
    if 0 < value < 0.001:
        return "< 0.1%"
    return "> 99.9%" if 0.999 < value < 1 else f"{value:.1%}".replace("-", "−")


def percentage(value: float | None, decimals: int = 1) -> str:
    """Only an exact zero is shown as one."""
    if value is None:
        return ABSENT
    if abs(value) < 0.5 * 10 ** -(decimals + 2):
        return f"{value:z.{decimals}%}" if value else "0"
    return f"{value:,.{decimals}%}".replace("-", "−")


def money(value: float | None, signed: bool = False) -> str:
    """To the cent, unless that would hide an amount or take too many digits."""
    if value is None:
        return ABSENT
    is_ordinary = 0.005 <= abs(value) < 1e15 or not (signed or abs(value) >= 1)
    text = f"{value:z,.2f}".replace("-", "−") if is_ordinary else figure(value, digits=3)
    return f"+{text}" if signed and value > 0 else text


def quantity(value: float) -> str:
    return f"{value:,.12g}"


def span(piece: Piece, std_error: float = 0.0) -> str:
    low, high = ends(piece)
    spread = (high - low) / 4 if math.isfinite(high - low) else std_error
    return f"{measured(low, spread)} to {measured(high, spread)}"


def ends(piece: Piece) -> tuple[float, float]:
    low, high = piece
    return -math.inf if low is None else low, math.inf if high is None else high


def confidence_set(pieces: Sequence[Piece], std_error: float) -> str:
    if not pieces:
        return "empty"
    if tuple(pieces[0]) == (None, None):
        return "any value"
    return ", or ".join(span(piece, std_error) for piece in pieces)
