"""What was matched, converted, filled or dropped: one line for each kind of event."""

from collections.abc import Collection, Iterable
from enum import Enum

from hiwreg.errors import Note, abridged, issue


class Event(Enum):
    """The opening of each line that is a warning as well as a note."""

    RENAMED = "Matched names that are spelt differently (rename them if they are not the same)"
    RELABELLED = "Matched factor levels that are spelt differently"
    ALIKE = "Kept apart levels that differ only by case (recode them if they are the same)"
    PADDED = "Merged levels that differ only by outer spaces (a category keeps them apart)"
    STRAY_WORDS = (
        "Read as a factor, for the words among its numbers (replace them, or make it a category)"
    )
    NOT_COVARIATES = "Left out of '.' (name a column in the formula to use it)"
    EMPTY_TERMS = "Left out terms whose column is empty, so the others are not adjusted for them"
    NEW_LEVELS = (
        "Left out rows at levels that the fit does not have (recode any that is one of its own)"
    )
    OWN_LEVELS = (
        "Adjusted for a factor whose levels are not the target's, and borrowed nothing on it (if "
        "they are its levels in other codes, recode them)"
    )
    LEFT_OUT = "Left out sources that cannot be used"
    MISCODED = (
        "Did not use columns that are in other units or codes than the target's (convert them)"
    )
    UNITS = "Check the units: the values are far larger, or far smaller, than the target's"
    CODES_AS_GAPS = "Read as gaps the numbers that stand for unknown"
    ZEROS = (
        "Check the coding: a column is 0 throughout, as it is in no row of the sources (if it was "
        "not measured, replace it with NaN)"
    )
    WILD_COVARIATE = (
        "Check the units: a few values are far from all the others, and weigh heavily in the fit"
    )
    UNKNOWN_CODE = (
        "Check the coding: a number seems to stand for unknown (if it does, replace it with NaN)"
    )
    GAP_AS_LEVEL = (
        "Used labels that seem to stand for gaps as values (replace them with NaN, or rename any "
        "that is a level)"
    )
    CENSORING_AS_EVENT = (
        "Took 1 for the event in a column whose name may say that 1 is censoring (say which, "
        "with column == 0 or column == 1)"
    )
    ONE_OUTCOME_LOST = "Lost rows that are mostly of one outcome, which may bias the result"
    WILD_RESPONSE = (
        "A response is far from all the others, and weighs heavily in the fit (correct it, or fit "
        "again without it)"
    )
    TRIALS = (
        "Took weights for numbers of trials, although they do not look like counts (for sampling "
        "weights, drop cov_type)"
    )
    NO_TRIALS = (
        "Took weights that are no counts for sampling weights (cov_type='HC1' says that they are, "
        "and 'nonrobust' that they are trials)"
    )
    UNLOGGED = "An offset fits far worse than its logarithm (write offset(log(exposure)))"
    REPORTED_UNITS = (
        "Check the units: coefficients or standard errors are over 5 times, or under a fifth of, "
        "what the target's units would give"
    )
    REPORTED_MISCODED = (
        "Did not use coefficients that are in other units than the target's (write the term as it "
        "was fitted, such as I(age / 10))"
    )
    OTHER_LEVELS = (
        "Passed over the coefficients of levels that the target lacks (rename any that is one of "
        "its levels; if one is another covariate, the slopes "
        "related to it may be biased)"
    )
    ADJUSTED = (
        "Used coefficients that are adjusted for terms which the target's formula lacks, so the "
        "slopes of covariates related to those may be biased (give cov= to convert them)"
    )
    OTHER_FORM = (
        "Borrowed less or nothing for variables that a source's model has in another form (write "
        "its terms in the formula to use them)"
    )
    OTHER_KNOTS = (
        "Borrowed less or nothing from splines whose knots are not the target's (give every site "
        "the same knots= and Boundary.knots=)"
    )
    UNREAD = "Did not use columns of a table (drop them, or rename any that it needs)"
    CONTRADICTED = "A table's figures disagree by more than their rounding (check them)"
    ASSUMED = "Assumed what a source does not show (check it)"
    REPEATED = "Counted repeated rows once"
    ALIKE_SOURCES = "Two small data sets have the same rows (if they are one, drop the copy)"
    LEAK = (
        "A covariate is a copy of the response, or nearly a copy of its time, which biases every "
        "slope (remove it from the formula)"
    )
    POWER = "A lone term to a power is the term itself (write I(x^2) for a square)"
    NOT_REMOVED = "Removed terms that are not in the model (write I(a - b) for a difference)"
    SAME_VALUE = "A call has one value in all rows (check the levels and limits that it names)"
    NOT_GIVEN_GAPS = (
        "Kept gaps that a function would fill, as those from context= are not given any (fill them "
        "in the formula, as in f(x.fillna(0)))"
    )
    MANY_DROPPED = (
        "Dropped over 20% of the rows for gaps (missing='impute' keeps those that have the "
        "response)"
    )
    MANY_UNFILLABLE = "Dropped over 20% of the rows, for gaps that cannot be filled"
    FEW_VALUES = (
        "Filled columns that have hardly any values, so the target says little of their slopes "
        "(consider removing them)"
    )
    NEW_VALUES = "Check the units and the coding, as some values are unlike those that were fitted"
    BEYOND_KNOTS = (
        "Extended a spline beyond its knots, where it may be far off (ns() is straight there)"
    )
    TIME_UNIT = "Check the unit of time, in which the risks are scored"
    NOT_SCORED = "Left incomplete rows out of the scores"
    NO_SAMPLING = (
        "Scored rows as unweighted or independent, for want of the fit's weights= or groups= (add "
        "that column)"
    )
    UNGROUPED = "Dropped rows that are in no group (fill the gaps in the grouping column)"


class Remark(Enum):
    """The opening of each line that is only a note."""

    YES_NO = "Fitted a yes/no response by least squares (family='binomial' is logistic)"
    WEIGHTLESS = "Dropped rows of weight 0"
    SAMPLING_WEIGHTS = "Took the weights for sampling weights"
    OVERDISPERSED = "Counted overdispersed events for less"
    DROPPED = "Dropped incomplete rows"
    OWN_REPEATS = (
        "Counted as independent the rows that repeat others (if they are not, give groups=)"
    )
    NO_RESPONSE = "Dropped rows without a response"
    FIXED_FROM_ALL = "Fixed from all the frames, for want of rows"
    UNSEEN_LEVELS = "Levels that no row has, so that only the sources can tell their effects"
    NUMBERS = "Read text as numbers"
    GAP_MARKS = "Read as gaps"
    EMPTY = "Left empty columns out of '.'"
    EXTRA = "Ignored columns that the target lacks"
    CONVERTED = "Converted to the model without terms that the target's formula lacks"
    NO_DISPERSION = "Took a model's counts to be as dispersed as the target's"
    NO_STRATA = "Fitted with one baseline hazard, for want of the columns of its strata"
    NO_SLOPES = "Passed over rows of a table that hold no slope"
    NO_LEVEL = "Left out rows that are at no level of a call"
    MOSTLY_EMPTY = "Unobserved, having hardly any values"
    CONSTANT = "Constant, so adding nothing directly"
    FILLED = "Filled gaps from each row's other columns"


#: The events whose lines quote the values in cells.
QUOTING_VALUES = (
    Event.RELABELLED,
    Event.ALIKE,
    Event.PADDED,
    Event.STRAY_WORDS,
    Event.NEW_LEVELS,
    Event.OTHER_LEVELS,
    Event.OWN_LEVELS,
    Event.MISCODED,
    Event.UNITS,
    Event.CODES_AS_GAPS,
    Event.ZEROS,
    Event.UNKNOWN_CODE,
    Event.GAP_AS_LEVEL,
)


class Log:
    """Collects events by kind and frame, so that 5,000 renamed genes make one line."""

    def __init__(self) -> None:
        self._events: dict[Event | Remark, dict[str, dict[str, None]]] = {}

    def add(self, event: Event | Remark, where: str, items: Iterable[str]) -> None:
        if distinct := dict.fromkeys(items):
            self._events.setdefault(event, {}).setdefault(where, {}).update(distinct)

    def items(self, event: Event | Remark, where: str) -> list[str]:
        return list(self._events.get(event, {}).get(where, ()))

    def forget_notes(self, wheres: Collection[str]) -> None:
        """Forget what these frames met, unless it deserves a warning."""
        for event, by_frame in self._events.items():
            for where in () if isinstance(event, Event) else wheres:
                by_frame.pop(where, None)

    def without(self, where: str) -> "Log":
        """A copy that has nothing of this frame."""
        log = Log()
        for event, by_frame in self._events.items():
            log._events[event] = {k: dict(items) for k, items in by_frame.items() if k != where}
        return log

    def close(self) -> list[str]:
        """Raise the warnings, and give every line."""
        return issue(self.notes())

    def notes(self) -> list[Note]:
        """One line for each kind of event."""
        notes = []
        for event in (*Event, *Remark):
            if not self._events.get(event):
                continue
            places: dict[str, list[str]] = {}
            for where, items in self._events[event].items():
                places.setdefault(abridged(items, 3), []).append(where)
            parts = (f"{what} in {abridged(wheres, 3)}" for what, wheres in places.items())
            opening, warns = event.value, isinstance(event, Event)
            text = f"{opening}: {abridged(parts, 4, '; ')}."
            # A summary goes into papers, so only the warning may name a row.
            shown = f"{opening}." if event is Event.WILD_RESPONSE else text
            notes.append(Note(shown, warning=text * warns))
        return notes


def sentence(where: str) -> str:
    """A frame's label, fit to open a message."""
    return where[:1].upper() + where[1:]
