"""Runs a task for each site. One that fails stops no other, and their warnings are grouped."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from hiwreg.errors import HIWError, collected_warnings, quoted, warn
from hiwreg.options import Options
from hiwreg.runner import running

Result = TypeVar("Result")

#: Each task that goes to another process takes all the sites with it, so they are few.
_MOST_TASKS = 40


@dataclass
class BySite(Generic[Result]):
    """Each site's result or else its error, and its warnings. None stands for a new site."""

    results: dict[Any, Result] = field(default_factory=dict)
    errors: dict[Any, str] = field(default_factory=dict)
    warnings: dict[Any, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, task: Callable[[Any], Result], names: Iterable[Any]) -> "BySite[Result]":
        """The outcomes of `task(name)`, in this thread."""
        done = cls()
        for name in names:
            with collected_warnings() as messages:
                try:
                    done.results[name] = task(name)
                except HIWError as error:
                    done.errors[name] = _of_a_site(str(error))
            done.warnings[name] = list(map(_of_a_site, messages))
        return done

    def then(self, task: Callable[[Any], Any], options: Options, label: str) -> "BySite[Any]":
        """The outcomes of `task(result)` for each site that has a result, on `options.n_jobs`."""
        done: BySite[Any] = BySite({}, dict(self.errors), dict(self.warnings))
        names = np.array(list(self.results), object)
        jobs = [(task, part.tolist()) for part in np.array_split(names, _MOST_TASKS) if len(part)]
        with running(self.results, options.n_jobs, options.progress, label, None) as runner:
            runner.expect(len(jobs))
            for part in runner.map(_run, jobs):
                done.results |= part.results
                done.errors |= part.errors
                done.warnings |= {k: self.warnings[k] + v for k, v in part.warnings.items()}
        return done

    def require_any(self, opening: str) -> None:
        """Raise the first site's error, if no site has a result."""
        for name, error in () if self.results.keys() - {None} else self.errors.items():
            raise HIWError(f"{opening} At site {name!r}: {error}")

    def warn(self, failure: str) -> None:
        """Warn once of each kind of error or warning. `failure` says what an error led to."""
        _warn_by_kind({name: [text] for name, text in self.errors.items()}, failure)
        _warn_by_kind({k: v for k, v in self.warnings.items() if k in self.results}, "At")


def _of_a_site(message: str) -> str:
    """A message that was written for the target, about the site that was the target."""
    return re.sub(r"\b([Tt]he) target\b(?!-)", r"\1 site", message)


def _run(
    given: Mapping[Any, Any], task: Callable[[Any], Result], names: list[Any]
) -> BySite[Result]:
    return BySite.of(lambda name: task(given[name]), names)


def _warn_by_kind(messages: Mapping[Any, list[str]], opening: str) -> None:
    """Messages are of one kind if they start alike, but for their names and numbers."""
    kinds: dict[str, dict[str, str]] = {}
    for name, texts in messages.items():
        for text in texts if name is not None else ():
            kinds.setdefault(re.sub(r"'[^']*'|\d[\d.,]*", "", text)[:30], {}).setdefault(name, text)
    for (name, text), *others in (kind.items() for kind in kinds.values()):
        alike = f" Likewise at {quoted(other for other, _ in others)}." if others else ""
        warn(f"{opening} site {name!r}. {text}{alike}")
