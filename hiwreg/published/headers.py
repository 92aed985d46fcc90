"""What each column of a table holds, by its header."""

import re
from dataclasses import dataclass, replace

from hiwreg.frames.names import folded
from hiwreg.published import spellings
from hiwreg.published.spellings import RATIOS, ROLES

ESTIMATES = ("estimate", "beta", *RATIOS)


@dataclass(frozen=True, kw_only=True)
class Header:
    text: str
    #: A key of `spellings.HEADERS`, "quantile", or None if it is not known.
    role: str | None
    #: The place of its spelling among those of its role.
    rank: int = 0
    #: That of any limits; or the quantile.
    level: float | None = None
    #: For an estimate, the role of what follows it in brackets. For a limit, that of its estimate.
    companion: str | None = None
    #: For an estimate such as "log(HR)", the kind of ratio that it is the logarithm of.
    log_of: str = ""

    @property
    def is_robust(self) -> bool:
        return "robust" in folded(self.text)


def read_header(text: str) -> Header:
    words = folded(text)[:200]
    if quantile := spellings.QUANTILE.fullmatch(words):
        value = float((quantile[1] or quantile[2]).replace(",", "."))
        return Header(text=text, role="quantile", level=value if quantile[1] else value / 100)
    if re.fullmatch(r"unnamed: \d+|", words):
        return Header(text=text, role=None)
    words = re.sub(r"(?<=[a-z)\]])\.[1-9]$", "", words)  # pandas numbers a repeated header
    header = Header(text=text, role=None)
    if stated := spellings.LEVEL.search(words):
        header = replace(header, level=float((stated[1] or stated[2]).replace(",", ".")) / 100)
        words = words[: stated.start()] + " " + words[stated.end() :]
    words = spellings.QUALIFIERS.sub(" ", words.replace("exp(-", "exp(neg").replace("_", " "))
    key = _key(words)

    for cut in re.finditer(r"[(\[,;/±]|\s(?=c\.?i\b|conf)", words):
        head, tail = _key(words[: cut.start()]), _key(words[cut.end() :])
        first, second = "estimate" if _log_of(head) else ROLES.get(head), ROLES.get(tail)
        if first in ESTIMATES and second in ("interval", "error"):
            return replace(header, role=first, companion=second, log_of=_log_of(head))
    if kind := _log_of(key):
        return replace(header, role="estimate", log_of=kind)
    if key in ROLES and not (key == "pr" and ">" in words):
        return replace(
            header, role=ROLES[key], rank=spellings.HEADERS[ROLES[key]].split().index(key)
        )
    for side, pattern in spellings.SIDES.items():
        if pattern.search(key):
            rest = spellings.LIMIT_WORDS.sub("", pattern.sub("", key, 1))
            if not rest or ROLES.get(rest) in ESTIMATES:
                return replace(header, role=side, companion=ROLES.get(rest))
    if (
        key.startswith(("ci", "conf"))
        and ROLES.get(spellings.LIMIT_WORDS.sub("", key)) in ESTIMATES
    ):
        return replace(header, role="interval")
    return header


def _log_of(key: str) -> str:
    kind = ROLES.get(re.sub(r"^(?:log|ln)", "", key), "") if key.startswith(("log", "ln")) else ""
    return kind if kind in RATIOS else ""


def _key(words: str) -> str:
    return re.sub(r"[\W_]", "", words)
