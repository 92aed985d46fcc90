"""Data to try the method on: built in, simulated, or downloaded from the GTEx Portal."""

from hiwreg.datasets._breast_cancer import load_breast_cancer
from hiwreg.datasets._contraception import load_contraception
from hiwreg.datasets._gtex import read_gtex
from hiwreg.datasets._simulation import simulate
from hiwreg.datasets._wages import load_wages

__all__ = ["load_breast_cancer", "load_contraception", "load_wages", "read_gtex", "simulate"]
