"""What to try in place of a field that a request doesn't have."""

from collections.abc import Iterable, Sequence

from melo_engine.common.errors import closest

_SYNONYMS = {
    **dict.fromkeys(("min", "minimum", "lb", "low", "floor", "min_weight"), "lower"),
    **dict.fromkeys(("max", "maximum", "ub", "high", "cap", "max_weight"), "upper"),
    **dict.fromkeys(("tickers", "symbols"), "assets"),
    **dict.fromkeys(("cov", "vcov"), "covariance"),
    "random_state": "seed",
    "trades": "trading",
}


def dotted(steps: Iterable[str | int]) -> str:
    """A field's place in a request, like `accounts[3].cash`."""
    parts = (f"[{step}]" if isinstance(step, int) else f".{step[:60]}" for step in steps)
    return "".join(parts).removeprefix(".")


def no_such_field(steps: Sequence[str | int], paths: Iterable[str]) -> str:
    """`steps` lead to the unknown field; `paths` are the model's, as `field_paths` gives them."""
    name, known = str(steps[-1]), [path.rpartition(".")[::2] for path in paths]
    level = _level(steps[:-1], {parent for parent, _ in known})
    siblings = [own for parent, own in known if parent == level]
    refusal = "this model has no such field"
    if homes := [parent for parent, own in known if own == name and parent != level]:
        places = [f"in `{home}`" if home else "at the top level" for home in dict.fromkeys(homes)]
        return f"{refusal} here; it belongs {' or '.join(places[:3])}"
    if close := _SYNONYMS[name] if _SYNONYMS.get(name) in siblings else closest(name, siblings):
        return f"{refusal}; try `{close}`"
    elsewhere = {own: f"{parent}.{own}" if parent else own for parent, own in reversed(known)}
    if close := closest(_SYNONYMS.get(name, name), elsewhere, 0.8):
        where = "" if "." in elsewhere[close] else " at the top level"
        return f"{refusal}; try `{elsewhere[close]}`{where}"
    return refusal


def _level(steps: Sequence[str | int], levels: set[str]) -> str:
    """The path of the object that the steps lead to, with `[]` for a position or a key."""
    level = ""
    for step in steps:
        level = f"{level}[]" if f"{level}[]" in levels else f"{level}.{step}".removeprefix(".")
    return level
