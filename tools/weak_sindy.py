"""PySINDy's weak form on the .npz files of a folder, as JSON. It needs pysindy, and not lgno_keras."""

import json
import re
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pysindy

THRESHOLDS = (0.02, 0.05, 0.1, 0.3)


def laws(file: Path) -> dict[str, Any]:
    """The law for each threshold: products of up to u³ with a derivative up to the fourth, on 400 windows."""
    with np.load(file) as arrays:
        u, x, t = arrays["u"].T[..., None], arrays["x"], arrays["t"]
    np.random.seed(0)  # noqa: NPY002
    started = time.process_time()
    library = pysindy.WeakPDELibrary(
        function_library=pysindy.PolynomialLibrary(degree=3, include_bias=False),
        derivative_order=4,
        spatiotemporal_grid=np.stack(np.meshgrid(x, t, indexing="ij"), axis=-1),
        K=400,
        H_xt=[np.ptp(x) / 8, np.ptp(t) / 8],
    )
    model = pysindy.SINDy(pysindy.STLSQ(THRESHOLDS[0], alpha=1e-12), library).fit(u, t=t, feature_names=["u"])
    seconds = time.process_time() - started
    names = [
        re.sub(r"(?<=.)u_", " u_", name).replace("1", "x") if "_" in name else name
        for name in model.get_feature_names()
    ]
    columns, target, found = np.asarray(library.transform(u)), np.asarray(library.convert_u_dot_integral(u)), {}
    for threshold in THRESHOLDS:
        weights = pysindy.STLSQ(threshold, alpha=1e-12).fit(columns, target).coef_[0]
        found[str(threshold)] = {name: value for name, value in zip(names, weights.tolist(), strict=True) if value}
    return {"seconds": seconds, "laws": found, "version": pysindy.__version__}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({file.stem: laws(file) for file in sorted(Path(sys.argv[1]).glob("*.npz"))}))
