"""The planner's decisions: which route to fly, when to plan, and from where.

Start with `mission`, which takes the operator's orders and the controller's reports. Three modules
of functions do its recurring work, all on one `state`:

- `following` updates the route, the phase and the outcome from the latest tick.
- `queries` asks for the next plan, and sends or drops the answer.
- `report` makes the status.

The state is made of parts, each with one job:

- What is wanted: `settings`, the `route`, and the state machine in `phases`.
- How the flight goes: `controller_view`, `progress` along the route, the risk `ledger`, and the
  `watchdog` for a mission that gets nowhere.
- How plans are sought: the `search` with its `pacing`, the `inquiry` into a refused route, and for
  a camera the `lookout` with its `look_round`.
"""
