"""The screen's compiled algebra against Gaussian densities that are written out."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from spikeid._runtime.work import Work
from spikeid.connectivity._screen import _baseline
from spikeid.connectivity._screen._evidence import Baselines, evidence_of
from spikeid.connectivity._screen._mixture import Mixture
from spikeid.connectivity._screen._stabilised import anscombe_transform
from spikeid.connectivity._screen._templates import SIZE_SPREAD, SIZES, TYPICAL, make_templates
from spikeid.connectivity._screen._whitening import whiten
from spikeid.connectivity.correlograms import LagBins

BINS = LagBins.on_clock(1e-4)
STIFF, LOOSE = _baseline.stiff_covariance(BINS), _baseline.loose_covariance(BINS)
COVARIANCES, LOG_SHARES = [STIFF, LOOSE], np.log([0.7, 0.3])


def density(z, mean, covariance, shape=0.0, size=0.0):
    centre = size * np.sqrt(mean) * shape + 0 * z
    spread = np.eye(len(z)) + mean * covariance + SIZE_SPREAD**2 * np.outer(centre, centre)
    return multivariate_normal.logpdf(z, centre, spread)


@pytest.mark.parametrize(("level", "height"), [(3, 4.0), (40, 1.2), (5000, 0.25)])
def test_a_bayes_factor_is_a_ratio_of_mixed_gaussian_densities(level, height):
    templates = make_templates(BINS)
    mixture = Mixture.of([COVARIANCES], COVARIANCES, 1e-6, templates, Work())
    shape, hump = templates.shapes[:, TYPICAL], np.exp(-0.5 * (BINS.centres / 8e-3) ** 2)
    rates = level * (1 + height * shape + hump / np.sqrt(level))
    data = anscombe_transform(np.random.default_rng(0).poisson(rates)[None])
    null = np.array([[0.0], [1.0]]) * np.ones(templates.shapes.shape[1])
    evidence = evidence_of(mixture.see(data), Baselines(mixture, LOG_SHARES, null))
    z, mean, size = data.z[0].astype(float), float(data.mean[0]), np.abs(SIZES[0] - height).argmin()
    with_it, without = (
        logsumexp(LOG_SHARES + [density(z, mean, each, *synapse) for each in COVARIANCES])
        for synapse in ((shape, SIZES[0, size]), ())
    )
    assert with_it - without > 5
    found = np.log(evidence.factors[0, size, TYPICAL]) + evidence.log_scale[0]
    assert found == pytest.approx(with_it - without, abs=0.05, rel=1e-3)


def test_whitening_is_two_convolutions():
    rng = np.random.default_rng(0)
    z, of_pre, of_post = (rng.normal(size=(1, n)).astype(np.float32) for n in (160, 52, 52))
    padded = np.r_[np.full(52, z[0, :52].mean()), z[0], np.full(52, z[0, -52:].mean())]
    once = np.convolve(padded, of_post[0])[52:]
    expected = np.correlate(once, of_pre[0])[:160]
    assert whiten(z, of_pre, of_post)[0] == pytest.approx(expected, abs=1e-3)
