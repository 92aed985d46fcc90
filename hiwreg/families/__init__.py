"""The kinds of response. docs/development.md says how to add one."""

import copyreg
from typing import Any

from hiwreg.errors import HIWError, quoted, suggestion
from hiwreg.families.base import Family
from hiwreg.families.binomial import BINOMIAL
from hiwreg.families.cox import COX
from hiwreg.families.gaussian import GAUSSIAN
from hiwreg.families.poisson import POISSON

FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON, COX)}


def family_of(given: Any) -> Family:
    """The family of this name, or of statsmodels' family or its class. Pickles name this."""
    name = given
    if getattr(given, "__module__", "").startswith("statsmodels.genmod.families.family"):
        name = (given if isinstance(given, type) else type(given)).__name__.lower()
        link = "" if isinstance(given, type) else type(given.link).__name__.lower()
        if name in FAMILIES and link not in ("", FAMILIES[name].link.name):
            raise HIWError(
                f"family: the {name} family is fitted only with the {FAMILIES[name].link.name} "
                f"link, not with {link}. Pass family={name!r}."
            )
    if not isinstance(name, str) or name not in FAMILIES:
        counts = str(name).lower() in ("negativebinomial", "quasipoisson")
        hint = " 'poisson' allows for overdispersion." if counts else suggestion(name, FAMILIES)
        raise HIWError(f"family must be one of {quoted(FAMILIES)}, not {name!r}.{hint}")
    return FAMILIES[name]


for _family in FAMILIES.values():
    copyreg.pickle(type(_family), lambda family: (family_of, (family.name,)))
