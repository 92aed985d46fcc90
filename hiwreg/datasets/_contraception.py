"""The built-in survey of 60 districts. `benchmarks/make_contraception.py` writes the file."""

from pathlib import Path

import pandas as pd


def load_contraception() -> pd.DataFrame:
    """The use of contraception by 1,934 women in 60 districts of Bangladesh, as one long frame.

    The columns are ``district``, ``use`` and ``urban`` ("no" or "yes"), ``age`` (years from the
    women's mean age) and ``children`` (living: "0", "1", "2" or "3+"). A district has from 2 to
    118 women.

    Notes
    -----
    The data are from the 1988 Bangladesh Fertility Survey, by way of the Centre for Multilevel
    Modelling in Bristol, ``Contraception`` in the R package mlmRev (Bates, Maechler and Bolker),
    and Rdatasets (Arel-Bundock).

    Examples
    --------
    >>> women = load_contraception()
    >>> women.shape, women["district"].nunique()
    ((1934, 5), 60)
    """
    women = pd.read_csv(Path(__file__).parent / "contraception" / "women.csv")
    return women.astype({"children": "category"})
