"""Fly through waypoints, plan again half-way, and read why a query is refused."""

import brt_planner as brt

planner = brt.Planner(brt.load_scenario("rooms"))
start = brt.Gaussian([12, 3, 0, 0, 0, 0], cov=0.002)
plan = planner.plan(start, waypoints=[[10, 5], [10, 9]], goal=[14, 12])
print(f"The waypoints are passed at the steps {plan.waypoint_steps} of {len(plan.controller)}.")

# At the first waypoint the belief has turned out narrower. The rest of the plan is a good guess.
step = plan.waypoint_steps[0]
belief = brt.Gaussian(plan.controller.mean[step], plan.certificate.covs[step] / 2)
rest = plan.controller.part(step, len(plan.controller))
again = planner.plan(belief, waypoints=[[10, 9]], goal=[14, 12], guess=rest)
print(f"Planned again, the last {len(rest)} steps take {len(again.controller)}.")

try:
    planner.plan(start, error_cov=0.4**2)
except brt.Refusal as refusal:
    print(f"With a position error of 0.4 m it is refused: {refusal}")
