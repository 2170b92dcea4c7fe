"""Counts of events out of trials, as rows of 1 and 0 with frequencies."""

from dataclasses import replace

import numpy as np

from melo_engine.common.errors import InputError, quote
from melo_engine.data.coded_columns import at_rows, of_parts
from melo_engine.data.design.builder import Design
from melo_engine.data.design.carried import MOST_OBSERVATIONS
from melo_engine.data.sample import FREQUENCY, PERIOD, WEIGHT, Label, Sample
from melo_engine.data.terms import Term
from melo_engine.numerics.arrays import Floats

GROUP = "group"
"""Codes from 0, shared by the events and the non-events of one row of counts."""
TRIALS = "trials"
"""The size of a row's group."""
LONE_LEVEL = "Only one row has the level"


def add_outcome(design: Design, outcome: str, event: Label | None, trials: str | None) -> Term:
    """A binary outcome or, with `trials`, a count of events."""
    if trials is None:
        return design.add_binary(outcome, event)
    if event is not None:
        raise InputError(
            "invalid_request",
            "`event` doesn't go with `trials`, since the outcome is then the count of events.",
        )
    if _constant(trials, design) is None:
        design.add_number(trials)
    return design.add_number(outcome)


def with_trials(sample: Sample, outcome: str, trials: str | None, design: Design) -> Sample:
    """Each row as one of events and one of non-events, where it has any. The design follows."""
    if trials is None:
        return sample
    events, sizes = _counts(sample, outcome, trials, design)
    counts = np.column_stack([events, sizes - events])
    rows, is_other = np.nonzero(counts)
    if not rows.size:
        raise InputError("too_few_rows", "Every complete row has zero trials.")
    carried = {PERIOD: np.arange(float(sample.n_rows))} | sample.carried
    carried = {role: values[rows] for role, values in carried.items()}
    carried[GROUP] = np.unique(rows, return_inverse=True)[1].astype(float)
    carried[TRIALS] = sizes[rows]
    carried[FREQUENCY] = frequencies = counts[rows, is_other] * carried.get(FREQUENCY, 1.0)
    if frequencies.sum() > MOST_OBSERVATIONS:
        raise InputError(
            "invalid_outcome", f"The trials sum to {frequencies.sum():g}, and may sum to 1e12."
        )
    if WEIGHT in carried:
        carried[WEIGHT] /= np.average(carried[WEIGHT], weights=frequencies)
    design.selection.drop("zero_trials", rows)
    design.sources = {column: values[rows] for column, values in design.sources.items()}
    place = sample.names.index(outcome)
    before, after = (at_rows(sample.values[own], rows) for own in np.s_[:place, place + 1 :])
    values = of_parts([*before, 1.0 - is_other, *after])
    # A table of counts often has one row for each level.
    warnings = [each for each in sample.warnings if not each.message.startswith(LONE_LEVEL)]
    used = design.selection.used()
    return replace(sample, values=values, carried=carried, warnings=warnings, used=used)


def _constant(trials: str, design: Design) -> float | None:
    """The number of trials, where it is one number for all rows."""
    try:
        return float(trials) if design.table.find(trials) is None else None
    except ValueError:
        return None


def _counts(sample: Sample, outcome: str, trials: str, design: Design) -> tuple[Floats, Floats]:
    constant = _constant(trials, design)
    (events,) = sample.columns([outcome])
    sizes = sample.columns([trials])[0] if constant is None else np.full(len(events), constant)
    whole_events, whole_sizes = _whole(events), _whole(sizes)
    faults = [
        ((events < 0) | (sizes < 0), "a count cannot be negative"),
        (np.isnan(whole_sizes), "trials are a whole number"),
        (
            np.isnan(whole_events),
            "events are a whole number. For a proportion, make the outcome its product with the "
            "trials, or send the counts themselves",
        ),
        (whole_events > whole_sizes, "there cannot be more events than trials"),
    ]
    for flags, rule in faults:
        if flags.any():
            row = int(flags.argmax())
            raise InputError(
                "invalid_outcome",
                f"The outcome {quote(outcome)} is {events[row]:.12g} out of {sizes[row]:.12g} "
                f"trials in {design.table.row_name(int(design.kept_rows[row]))}, but {rule}.",
            )
    return whole_events, whole_sizes


def _whole(counts: Floats) -> Floats:
    """NaN for a fraction. A proportion times its trials may miss by rounding."""
    nearest = np.rint(counts)
    return np.where(np.abs(counts - nearest) < 1e-6, nearest, np.nan)
