"""Build a tree once, store it, and hop onto it from several places."""

import brt_planner as brt

brt.save_tree(brt.build_tree(brt.load_scenario("starter"), jobs=1), "starter.brt")

planner = brt.Planner(brt.load_tree("starter.brt"))
for x, y in (10, 6), (6, 1.5), (11, 3.5):
    plan = planner.plan(brt.Gaussian([x, y, 0, 0, 0, 0], cov=0.002), method="tree")
    print(f"From ({x}, {y}): a hop of {plan.hop_steps} steps, then the nodes {plan.nodes}.")
