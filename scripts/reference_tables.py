"""Rewrites the manual's tables of error codes, warnings and settings from the code."""

import inspect
from pathlib import Path

from melo_engine.results.warning_codes import SEVERITIES, WARNING_KINDS
from melo_service.error_codes import ERROR_GROUPS
from melo_service.limits import Limits
from melo_service.schemas.parts import field_docstrings
from melo_service.settings import Settings
from studies.markdown import fill, table

REFERENCE = Path(__file__).parents[1] / "docs/reference"
MACHINE_DEFAULTS = {"workers": "one for each core, up to 4"}


def write_tables(folder: Path) -> None:
    fill(folder / "errors.md", {"errors": _errors()})
    fill(folder / "warnings.md", {"warnings": _warnings()})
    fill(folder / "settings.md", {"settings": _settings(Settings), "limits": _settings(Limits)})


def _errors() -> str:
    sections: dict[str, list[dict[str, str]]] = {}
    for title, meanings, status in ERROR_GROUPS:
        sections.setdefault(title, []).extend(
            {"Code": f"`{code}`", "Status": str(status), "Meaning": meaning}
            for code, meaning in meanings.items()
        )
    return "\n\n".join(f"## {title}\n\n{table(rows)}" for title, rows in sections.items())


def _warnings() -> str:
    kinds = sorted(WARNING_KINDS.items(), key=lambda entry: SEVERITIES.index(entry[1].severity))
    if undescribed := [code for code, kind in kinds if not (kind.meaning and kind.remedy)]:
        raise ValueError(f"The warnings {undescribed} need a meaning and a remedy.")
    return table(
        [
            {
                "Code": f"`{code}`",
                "Usually": kind.severity,
                "Meaning": kind.meaning,
                "What to do": kind.remedy,
            }
            for code, kind in kinds
        ]
    )


def _settings(owner: type[Limits]) -> str:
    meanings, names = field_docstrings(owner), inspect.get_annotations(owner)
    if undescribed := names.keys() - meanings:
        raise ValueError(f"The settings {sorted(undescribed)} need docstrings.")
    return table(
        [
            {
                "Variable": f"`MELO_{name.upper()}`",
                "Default": MACHINE_DEFAULTS.get(name) or _default(name),
                "Meaning": " ".join(meanings[name].split()),
            }
            for name in names
        ]
    )


def _default(name: str) -> str:
    value = Settings.model_fields[name].default
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if not isinstance(value, int | float):
        return f"`{value}`" if value else "none"
    if name.endswith("_bytes"):
        return f"{value / 2**30:g} GiB" if value >= 2**30 else f"{value / 2**20:g} MiB"
    return str(value) if name == "port" else f"{value:,}"


if __name__ == "__main__":
    write_tables(REFERENCE)
