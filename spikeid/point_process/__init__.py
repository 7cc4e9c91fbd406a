"""The stochastic neuron, a point-process GLM in continuous time. `StochasticSRM` is its public face.

    log λ(t) = drive(t) + Σ_sources Σ_spikes kernel_source(t - s)

| Module        | Holds                                                        |
|---------------|--------------------------------------------------------------|
| `observation` | what was observed, from which all the others take the rate   |
| `covariates`  | signals that move the rate, with their units                 |
| `steps`       | step functions, such as the drive                            |
| `kernels`     | the shapes: pulses and tents                                 |
| `plasticity`  | features of each source spike, on which a weight may depend  |
| `terms`       | a kernel or a feature, with its coefficients and their prior |
| `intensity`   | the sum of the terms, as tables                              |
| `likelihood`  | the rate's integral, the log likelihood and time rescaling   |
| `solver`      | Newton's method for the coefficients                         |
| `timing_scan` | each input's delay and time constant                         |
| `fitting`     | those two, in turns                                          |
| `neuron`      | a fitted neuron                                              |
| `sampler`     | spikes, drawn by thinning                                    |
"""
