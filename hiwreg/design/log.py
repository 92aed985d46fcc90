"""What was matched, converted, filled or dropped: one line for each kind of event."""

from collections.abc import Collection, Iterable
from enum import Enum

from hiwreg.errors import Note, abridged, issue


class Event(Enum):
    """The opening of each line, and whether it deserves a warning besides its note."""

    RENAMED = (
        "Matched names that are spelt differently (rename them if they are not the same)",
        True,
    )
    RELABELLED = "Matched factor levels that are spelt differently", True
    ALIKE = "Kept apart levels that differ only by case (recode them if they are the same)", True
    PADDED = "Merged levels that differ only by outer spaces (a category keeps them apart)", True
    STRAY_WORDS = (
        "Read as a factor, for the words among its numbers (replace them, or make it a category)",
        True,
    )
    NOT_COVARIATES = "Left out of '.' (name a column in the formula to use it)", True
    NEW_LEVELS = (
        "Treated levels that the target lacks as gaps (to use them, recode them or pass "
        "Control(levels='all'))",
        True,
    )
    LEFT_OUT = "Left out sources that cannot be used", True
    UNITS = "Check the units: the spread is over 10 times, or under a tenth of, the target's", True
    CODING = "Check the coding: the values seem to be on another scale than the target's", True
    UNKNOWN_CODE = (
        "Check the coding: a number seems to stand for unknown (if it does, replace it with NaN)",
        True,
    )
    GAP_AS_LEVEL = (
        "Used labels that seem to stand for gaps as values (replace them with NaN, or rename any "
        "that is a level)",
        True,
    )
    OUTCOME_CODES = (
        "Check the coding: the response is made from other codes than the target's (give every "
        "frame the same)",
        True,
    )
    CENSORING_AS_EVENT = (
        "Took 1 for the event in a column whose name says that 1 is censoring (if it is, write "
        "Surv(time, column == 0); if not, rename the column)",
        True,
    )
    ONE_OUTCOME_LOST = (
        "Lost rows that are mostly of one outcome, which biases the fit (fill their gaps, and give "
        "a censored row the time of its last follow-up)",
        True,
    )
    BLANK_OUTCOME = (
        "Dropped rows whose blank may stand for no event (if it does, fill it with 0)",
        True,
    )
    WILD_RESPONSE = (
        "A response is far from all the others, and weighs heavily in the fit (correct it, or "
        "fit again without it)",
        True,
    )
    TRIALS = (
        "Took weights for numbers of trials, although they do not look like counts (for sampling "
        "weights, pass cov_type='HC1')",
        True,
    )
    UNLOGGED = "An offset fits far worse than its logarithm (write offset(log(exposure)))", True
    REPORTED_UNITS = (
        "Check the units: coefficients or standard errors are over 5 times, or under a fifth of, "
        "what the target's units would give",
        True,
    )
    OTHER_LEVELS = (
        "Passed over the coefficients of levels that the target lacks (rename any that is one of "
        "its levels, or pass Control(levels='all'); "
        "if one is another covariate, the slopes related to it may be biased)",
        True,
    )
    ADJUSTED = (
        "Used coefficients that are adjusted for terms which the target's formula lacks, so the "
        "slopes of covariates related to those may be biased (give cov= to convert them)",
        True,
    )
    OTHER_FORM = (
        "Borrowed less or nothing for variables that a source's model has in another form (write "
        "its terms in the formula to use them)",
        True,
    )
    UNREAD = "Did not use columns of a table (drop them, or rename any that it needs)", True
    CONTRADICTED = "A table's figures disagree by more than their rounding (check them)", True
    ASSUMED = "Assumed what a source does not show (check it)", True
    DOUBTFUL_MODEL = "Used a fitted model whose slopes may be biased", True
    REPEATED = (
        "Most target rows are repeated in a source, so cross-validation will flatter the transfer "
        "(remove them from the source)",
        True,
    )
    REPEATED_SOURCE = "A source repeats another, whose rows then count twice (drop it)", True
    OWN_MODEL = "A source is a fit to the target's own rows, which then count twice (drop it)", True
    LEAK = "A covariate is a copy of the response (remove it from the formula)", True
    TIME_AS_COVARIATE = (
        "A covariate is made from the row's own outcome, or nearly copies its time, which biases "
        "every slope (remove it; for an effect that changes, split the rows with Surv(start, stop, "
        "event))",
        True,
    )
    POWER = "A lone term to a power is the term itself (write I(x^2) for a square)", True
    NOT_REMOVED = "Removed terms that are not in the model (write I(a - b) for a difference)", True
    SAME_VALUE = (
        "A call has one value in all rows (check the levels and limits that it names)",
        True,
    )
    NOT_GIVEN_GAPS = (
        "Dropped rows with gaps, as functions from context= are not given those (to keep them, "
        "fill the gaps in the formula, as in f(x.fillna(0)))",
        True,
    )
    MANY_DROPPED = (
        "Dropped over 20% of the rows for gaps (missing='impute' keeps those that have the "
        "response)",
        True,
    )
    MANY_UNFILLABLE = "Dropped over 20% of the rows, which lack the response or an offset", True
    FEW_VALUES = (
        "Filled columns that have hardly any values, so the target says little of their slopes "
        "(consider removing them)",
        True,
    )
    NOT_SCORED = "Left incomplete rows out of the scores", True
    NO_SAMPLING = (
        "Scored rows as unweighted or independent, for want of the fit's weights= or groups= (add "
        "that column)",
        True,
    )
    UNGROUPED = "Dropped rows that are in no group (fill the gaps in the grouping column)", True
    YES_NO = "Fitted a yes/no response by least squares (family='binomial' is logistic)", False
    WEIGHTLESS = "Dropped rows of weight 0", False
    DROPPED = "Dropped incomplete rows", False
    NO_RESPONSE = "Dropped rows without a response", False
    FIXED_FROM_ALL = "Fixed from all the frames, for want of rows", False
    UNSEEN_LEVELS = "Levels that no row has, so that only the sources can tell their effects", False
    NUMBERS = "Read text as numbers", False
    GAP_MARKS = "Read as gaps", False
    EMPTY = "Left empty columns out of '.'", False
    EXTRA = "Ignored columns that the target lacks", False
    CONVERTED = "Converted to the model without terms that the target's formula lacks", False
    NO_DISPERSION = "Took a model's counts to be as dispersed as the target's", False
    NO_STRATA = "Fitted with one baseline hazard, for want of the columns of its strata", False
    NO_SLOPES = "Passed over rows of a table that hold no slope", False
    MOSTLY_EMPTY = "Unobserved, being empty in most rows", False
    CONSTANT = "Constant, so adding nothing directly", False
    FILLED = "Filled gaps from each row's other columns", False


#: The events whose lines quote the values in cells.
QUOTING_VALUES = (
    Event.RELABELLED,
    Event.ALIKE,
    Event.PADDED,
    Event.STRAY_WORDS,
    Event.NEW_LEVELS,
    Event.OTHER_LEVELS,
    Event.CODING,
    Event.UNKNOWN_CODE,
    Event.GAP_AS_LEVEL,
    Event.OUTCOME_CODES,
)


class Log:
    """Collects events by kind and frame, so that 5,000 renamed genes make one line."""

    def __init__(self) -> None:
        self._events: dict[Event, dict[str, dict[str, None]]] = {}

    def add(self, event: Event, where: str, items: Iterable[str]) -> None:
        if distinct := dict.fromkeys(items):
            self._events.setdefault(event, {}).setdefault(where, {}).update(distinct)

    def items(self, event: Event, where: str) -> list[str]:
        return list(self._events.get(event, {}).get(where, ()))

    def forget_notes(self, wheres: Collection[str]) -> None:
        """Forget what these frames met, unless it deserves a warning."""
        for event, by_frame in self._events.items():
            for where in () if event.value[1] else wheres:
                by_frame.pop(where, None)

    def close(self) -> list[str]:
        """Raise the warnings, and give every line."""
        notes = []
        for event in Event:
            if not self._events.get(event):
                continue
            places: dict[str, list[str]] = {}
            for where, items in self._events[event].items():
                places.setdefault(abridged(items, 3), []).append(where)
            parts = (f"{what} in {abridged(wheres, 3)}" for what, wheres in places.items())
            opening, warns = event.value
            text = f"{opening}: {abridged(parts, 4, '; ')}."
            # A summary goes into papers, so only the warning may name a row.
            shown = f"{opening}." if event is Event.WILD_RESPONSE else text
            notes.append(Note(shown, warning=text * warns))
        return issue(notes)


def sentence(where: str) -> str:
    """A frame's label, fit to open a message."""
    return where[:1].upper() + where[1:]
