"""Takes out of the sources whatever the target, or another source, has already."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from hiwreg.arrays import Mask
from hiwreg.errors import counted
from hiwreg.frames.gathering import TARGET, source_label
from hiwreg.likelihood.coefficients import CoefficientDomain
from hiwreg.log import Event, Log, Remark
from hiwreg.study.checks import repeats
from hiwreg.study.sources import NO_ROWS, Source
from hiwreg.study.target import Target


def counted_once(target: Target | None, given: Mapping[str, Source], log: Log) -> dict[str, Source]:
    """The sources without their repeats. Of two with the same rows, the wider keeps them."""
    names = [name for name, source in given.items() if source.domain.width]
    labels = [TARGET, *map(source_label, names)]
    sources = [
        Source(domain=target.domain if target else NO_ROWS),
        *(given[name] for name in names),
    ]

    def usable(has_rows: bool) -> list[int]:
        domains = enumerate(source.domain for source in sources)
        return [k for k, d in domains if k and d.width and d.has_rows == has_rows]

    def leave_out(k: int, reason: str) -> None:
        log.add(Event.LEFT_OUT, labels[k], [reason])
        sources[k] = sources[k].left_out()

    def remove(k: int, rows: Mask, original: int) -> None:
        if rows.any():
            owner = "its own" if k == original else labels[original]
            found = f"{counted(int(rows.sum()), 'row')} of {owner}"
            log.add(Event.REPEATED, labels[k], [found])
            sources[k] = sources[k].without_rows(rows)

    with_rows = [0] * bool(target and target.stands_alone) + usable(True)
    for k, other in product(usable(False), with_rows):
        model = sources[k].domain
        assert isinstance(model, CoefficientDomain)
        if model.width and repeats.is_fit_to(model, sources[other].domain):
            leave_out(k, f"a fit to the rows of {labels[other]}")
    for k, original in repeats.copies([source.domain for source in sources]):
        if not sources[k].domain.width:
            continue
        if repeats.is_plain_copy(sources[k].domain):
            leave_out(k, f"a copy of {labels[original]}")
        else:
            log.add(Event.ALIKE_SOURCES, labels[k], [f"those of {labels[original]}"])
    if count := int(repeats.own_repeats(sources[0].domain).sum()):
        log.add(Remark.OWN_REPEATS, TARGET, [counted(count, "row")])
    for k in usable(True):
        remove(k, repeats.own_repeats(sources[k].domain), k)
    for k in usable(True) if target and len(target.y) else ():
        remove(k, repeats.repeated_rows(sources[0].domain, sources[k].domain), 0)
    places = np.array(usable(True), int)
    for pair in repeats.overlapping_pairs([sources[k].domain for k in places]):
        k, original = sorted(places[[*pair]].tolist(), key=lambda k: sources[k].domain.width)
        if sources[k].domain.width:
            remove(k, repeats.repeated_rows(sources[original].domain, sources[k].domain), original)
    return {**given, **dict(zip(names, sources[1:], strict=True))}
