"""The paper's benchmarks: one short recipe for each zoo entry, their scoring, and the results page.

It may import every other package, and none imports it.
"""

from lgno_keras.benchmarks.recipes import RECIPES
from lgno_keras.benchmarks.running import run_benchmarks
from lgno_keras.benchmarks.scoring import score

__all__ = ["RECIPES", "run_benchmarks", "score"]
