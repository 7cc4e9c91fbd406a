"""Classify irises by which output neuron fires first."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_iris
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from spikeid.estimators import ReceptiveFieldEncoder, SpikePropClassifier

X_train, X_test, y_train, y_test = train_test_split(*load_iris(return_X_y=True), random_state=0)
pipeline = make_pipeline(ReceptiveFieldEncoder(), SpikePropClassifier(random_state=0))
print(f"Held-out accuracy: {pipeline.fit(X_train, y_train).score(X_test, y_test):.0%}")

encoder, network = pipeline
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(1e3 * network.loss_curve_)
left.set(xlabel="cycle", ylabel="RMS error of the firing times (ms)")
times = network.firing_times(encoder.transform(X_test[y_test.argsort()]))
right.plot(1e3 * times, "o", label=[f"output {label}" for label in network.classes_])
right.set(xlabel="held-out flowers, by species", ylabel="firing time (ms)")
right.legend()
figure.savefig("spikeprop.png")
