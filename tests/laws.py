"""Models with known laws, built without training."""

from dataclasses import replace

import numpy as np

from lgno_keras import LGNO
from lgno_keras.reporting import feature_name, feature_units
from pde_data import FieldData


def random_data(grid=(16,), channels=1, conditioning=0, **options):
    generator = np.random.default_rng(0)
    known = generator.normal(size=(1, 1, *grid, conditioning)) if conditioning else None
    return FieldData(
        generator.normal(size=(1, 4, *grid, channels)), **{"spacing": 0.5, "dt": 0.1} | options, conditioning=known
    )


def scrambled(model, size=0.3):
    model.set_parameters(size * np.random.default_rng(1).normal(size=model.count_params()))
    return model


def with_equations(data, equations, **options):
    """The model of one dict for each channel, such as `[{"u_xx": 0.1, "u u_x": -1}]`."""
    model = LGNO.from_data(data, hidden=0, degree=0, **options)
    law, domain = model.law, model.domain
    rows = {feature_name(law, domain, row): row for row in range(len(law.feature_scales))}
    terms, weights = [], []
    for channel, equation in enumerate(equations):
        for text, coefficient in equation.items():
            factors = tuple(sorted(rows[name] for name in text.split()))
            terms.append((channel, factors))
            weights.append(
                coefficient * np.prod(feature_units(law, domain)[list(factors)]) / law.response_scales[channel]
            )
    law = replace(law, architecture=replace(law.architecture, terms=tuple(terms)), parameters=np.array(weights))
    return LGNO.from_law(law, model.probes, domain, integrator=model.integrator)
