"""Score a model of one neuron on held-out time, and see what jitter of its inputs costs."""

from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from spikeid.estimators import StochasticSRM
from spikeid.synthetic import poisson_inputs, stochastic_witness
from spikeid.validation import BlockedKFold, Jitter, SelectUnits

inputs = poisson_inputs(3, [20.0, 20.0, 0.2], 300.0, random_state=0)
recording = stochastic_witness(inputs, [3.0, -2.0, 0.0], random_state=0).recording
X, y = recording.to_xy("target", window=10.0)

for sd in (0.0, 0.003):
    pipeline = make_pipeline(
        SelectUnits(min_rate_hz=1), Jitter(sd, random_state=0), StochasticSRM()
    )
    scores = cross_val_score(pipeline, X, y, cv=BlockedKFold(3))
    print(f"{1e3 * sd:g} ms of jitter: {scores.mean():.2f} ± {scores.std():.2f} bits per spike")
