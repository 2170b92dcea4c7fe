"""How a name is written inside an expression that a message suggests."""

from melo_engine.expressions.parser import TOKEN


def spelt(name: str) -> str:
    """In back quotes, unless it is a plain name."""
    token = TOKEN.fullmatch(name)
    return name if token and token.lastgroup == "name" else f"`{name}`"
