"""Plan among obstacles, and check the stated risk against 20,000 noisy flights."""

import brt_planner as brt

scenario = brt.load_scenario("starter")
start = brt.Gaussian([10, 6, 0, 0, 0, 0], cov=0.002)
plan = brt.Planner(scenario).plan(start, max_risk=0.01)
seconds = len(plan.controller) * scenario.system.dt
print(f"The flight takes {seconds:.1f} s, at a risk of at most {plan.certificate.risk:.2g}.")

report = brt.simulate(scenario, plan, flights=20_000, clip=True)
print(f"{report.failed} of {report.flights} simulated flights went wrong.")
