"""The numerical steps of the estimators, as functions on arrays."""
