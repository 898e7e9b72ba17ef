"""Benchmarks and the paper's experiments. Run them from the root of a checkout."""

import os
import sys
from pathlib import Path

# One BLAS thread is quickest for these small matrices. numpy reads this as it is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The vehicles, the sensors and the judges are the tests' own.
sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "support"))
