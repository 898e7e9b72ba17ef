"""The paper's MAXCOVAR: the widest belief at a mean that can still be steered into the goal."""

import numpy as np

import brt_planner as brt

scenario = brt.load_scenario("paper")
widest, controller = brt.max_covar(scenario, mean=[4, -3, 0, 0, 0, 0])
variance = np.linalg.eigvalsh(widest.cov).min()
print(f"Any covariance up to {variance:.2f}·I reaches the goal in {len(controller)} steps.")

narrower = brt.Gaussian(widest.mean, variance / 2)
print(f"From half of that, it costs J = {brt.certify(scenario, narrower, controller).cost:.0f}.")
