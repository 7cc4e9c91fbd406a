"""How good a fit is."""

from spikeid.validation._truth import ConnectionScores, score_connections

__all__ = ["ConnectionScores", "score_connections"]
