"""The papers' experiments, run again for ``spikeid benchmark``. Private."""
