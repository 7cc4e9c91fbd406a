"""Compare estimators on a neuron whose weights are known, as its inputs come late."""

from spikeid.estimators import ClosedFormIF
from spikeid.plotting import plot_sweep
from spikeid.synthetic import if_witness, jitter
from spikeid.validation import sweep

witness = jitter(if_witness(random_state=0), 2e-5, random_state=0)
estimators = {"no delay": ClosedFormIF(), "fitted delays": ClosedFormIF(delay="fit")}
table = sweep(estimators, witness, "shift", [-0.003, -0.001, 0], n_runs=1)

print(table.pivot_table("weight_error", "value", "estimator"))
plot_sweep(table).figure.savefig("shift.png")
