"""The public names, signatures, flags and columns, as plain values.

At a release, record them: python tests/public_surface.py > tests/stored/public_surface.json
"""

import dataclasses
import inspect
import json
from importlib import import_module

import typer

PACKAGES = [
    f"spikeid{name}"
    for name in ("", ".data", ".io", ".estimators", ".neurons", ".synthetic", ".validation",
                 ".analysis", ".plotting")
]  # fmt: skip


def public_objects():
    """Each public name, and each public member of a class that spikeid itself defines."""
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            yield f"{package.__name__}.{name}", (item := getattr(package, name))
            for owner in reversed(item.__mro__) if inspect.isclass(item) else ():
                for member in vars(owner) if owner.__module__.startswith("spikeid") else ():
                    # scikit-learn adds its set_*_request methods to each subclass.
                    if not member.startswith(("_", "set_")):
                        yield f"{package.__name__}.{name}.{member}", getattr(item, member)


def signatures():
    def parameters(item):
        if not callable(item) or (inspect.isclass(item) and issubclass(item, BaseException)):
            return []
        return [
            f"{each.kind.name.lower()} {each.replace(annotation=each.empty)}"
            for each in inspect.signature(item).parameters.values()
        ]

    return {name: parameters(item) for name, item in public_objects()}


def fields():
    return {
        name: [field.name for field in dataclasses.fields(item)]
        for name, item in public_objects()
        if dataclasses.is_dataclass(item)
    }


def flags():
    from spikeid.cli._app import app

    return {
        name: {flag: str(option.default) for option in command.params for flag in option.opts}
        for name, command in typer.main.get_command(app).commands.items()
    }


def results():
    """The learned attributes and the columns of a fit of each kind of spike trains."""
    from spikeid import estimators, synthetic

    inputs = synthetic.poisson_inputs(2, 20.0, 60.0, random_state=0)
    noisy = synthetic.stochastic_witness(inputs, [2.5, 2.0], random_state=0)
    network = estimators.NetworkSRM(refit=False).fit(noisy.recording)
    stochastic = estimators.StochasticSRM().fit(*noisy.to_xy())
    exact = synthetic.lms_witness(random_state=0).to_xy()
    models = [
        network,
        stochastic,
        estimators.ClosedFormIF().fit(*synthetic.if_witness(random_state=0).to_xy()),
        estimators.ClosedFormSRM().fit(*exact),
        estimators.SpikeLMS().partial_fit(*exact),
        estimators.GradientSRM(random_state=0).partial_fit(*exact),
    ]
    return {
        type(model).__name__: [name for name in vars(model) if not name.startswith("_")]
        for model in models
    } | {
        "connections_": list(network.connections_),
        "units_": list(network.units_),
        "kernels": list(stochastic.kernels()),
    }


if __name__ == "__main__":
    parts = (signatures, fields, flags, results)
    print(json.dumps({part.__name__: part() for part in parts}, indent=1))
