"""A formula, a target and its sources become a `Study`: arrays on one design, read and checked."""
