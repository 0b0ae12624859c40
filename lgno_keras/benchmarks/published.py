"""The figures in "Local Gradient Neural Operator" (Zhang, Tang, Xu, Chen and Xiong)."""

PUBLISHED: dict[str, tuple[float | None, int]] = {
    "diffusion1d_lgno2": (0.012, 23),
    "diffusion1d_lgno4": (0.025, 51),
    "diffusion1d_mlpconv2": (0.947, 29),
    "diffusion1d_mlpconv4": (0.053, 41),
    "diffusion1d_loinn2": (3.068, 35),
    "diffusion1d_loinn4": (0.857, 85),
    "diffusion1d_deeponet2": (23.49, 95),
    "diffusion1d_deeponet4": (5.615, 221),
    "burgers2d_lgno4": (0.050, 105),
    "burgers2d_lgno8": (0.093, 233),
    "burgers2d_mlpconv4": (0.380, 65),
    "burgers2d_mlpconv8": (0.354, 161),
    "burgers2d_loinn4": (0.463, 85),
    "burgers2d_deeponet8": (1.003, 175_585),
    "ns2d_lgno8": (0.0103, 548),
    "ns2d_lgno16": (0.00814, 1188),
    "ns2d_mlpconv16": (0.0174, 610),
    "ns2d_loinn16": (None, 1170),
    "ns2d_deeponet16": (1.014, 34_738),
    "gpe2d_lgno12": (0.116, 370),
    "gpe2d_lgno12_unfolded": (0.379, 500),
    "gpe2d_mlpconv12": (3.548, 518),
    "gpe2d_loinn12": (3.085, 674),
    "gpe2d_deeponet12": (1.067, 148_598),
    "se3d_lgno16": (0.0031, 988),
    "se3d_mlpconv16": (0.019, 1618),
    "se3d_loinn16": (0.027, 1890),
    "se3d_deeponet16": (1.122, 198_594),
}
"""The error, None where it diverged, and the parameter count."""

BY_POTENTIAL = {
    "hexagonal": (0.0451, 0.0440),
    "deformed": (0.0178, 0.0193),
    "bichromatic": (0.1019, 0.2157),
    "disorder": (0.0103, 0.0183),
}
"""The folded gpe2d model's error in the real and the imaginary part."""

NOISE = {
    "burgers2d_lgno8": (0.101, 0.091, 0.100, 0.249, 0.101, 0.154, 0.117, 0.128, 0.150, 0.178, 0.317),
    "burgers2d_mlpconv8": (0.346, 0.346, 0.345, 0.356, 0.356, 0.361, 0.364, 0.372, 0.378, 0.375, 0.385),
}
"""The noise study's mean error at α = 0, 0.01, ..., 0.1."""


def published(name: str) -> tuple[float | None, int] | None:
    return PUBLISHED.get(name.removesuffix("_paper"))
