"""Penalised paths. `bindings` is the only importer of glmnet."""
