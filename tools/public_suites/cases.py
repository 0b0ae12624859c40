"""The benchmarks' cases, and the error that each must stay under."""

import re
from typing import NamedTuple

STEPS = 100
POINTS = {1: 160, 2: 160, 3: 32}
TEST_TRAJECTORIES = {1: 30, 2: 3, 3: 3}
# APEBench's default network, and the FNO of the same size that its 1D studies use.
NETWORKS = ("Conv;34;10;relu", "FNO;12;18;4;gelu")

# Those without a limit are known to fail, and the page says why.
APEBENCH_LIMITS: dict[str, float | None] = {
    "1d_diff_adv": 1e-4,
    "1d_diff_diff": 1e-4,
    "1d_diff_disp": 1e-4,
    "1d_diff_hyp_diff": 1e-4,
    "1d_diff_fisher": 1e-4,
    "1d_diff_burgers": 1e-3,
    "1d_diff_kdv_64": 1.5e-2,
    "1d_diff_kdv": None,
    "1d_diff_ks": 1e-2,
    "1d_diff_ks_cons": 1e-2,
    "2d_phy_aniso_diff": 1e-4,
    "2d_diff_burgers": 3e-3,
    "2d_diff_ks": 2e-2,
    "2d_phy_sh": 1e-3,
    "2d_phy_gs": 1e-2,
    "2d_phy_gs_type": None,
    "2d_phy_decay_turb": 2e-3,
    "2d_phy_kolm_flow": 2e-2,
    "3d_phy_unbal_adv": 1e-4,
    "3d_diff_burgers": 1.5e-2,
    "3d_phy_sh": 5e-3,
}


class ApeCase(NamedTuple):
    rank: int
    scenario: str
    substeps: int | None


def ape_case(name: str) -> ApeCase:
    """Read a name such as 2d_phy_gs, or 1d_diff_kdv_64 for a solver with 64 substeps."""
    match = re.fullmatch(r"([123])d_([a-z_]+?)(?:_([1-9]\d*))?", name)
    if not match:
        raise ValueError(f"{name} is not the name of an APEBench case, such as 2d_phy_gs or 1d_diff_kdv_64.")
    return ApeCase(int(match[1]), match[2], int(match[3]) if match[3] else None)


class PdeBenchCase(NamedTuple):
    equation: str
    boundary: str
    published_fno: float | None
    limit: float


PDEBENCH_START = 9
PDEBENCH = {
    "burgers_1e-2": PdeBenchCase("Burgers, ν = 0.01", "periodic", 7.8e-3, 1e-3),
    "burgers_1e-3": PdeBenchCase("Burgers, ν = 0.001: shocks thinner than a cell", "periodic", 2.9e-2, 5e-2),
    "burgers_1e-3_second": PdeBenchCase("The same, from another start", "periodic", 2.9e-2, 5e-2),
    "sorption": PdeBenchCase("Diffusion–sorption, stiff", "learned", None, 5e-3),
    "reaction_2d": PdeBenchCase("FitzHugh–Nagumo in 2D, from white noise", "neumann", 0.12, 1e-3),
}
