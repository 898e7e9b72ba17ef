"""The links to an autopilot. Each only translates: `vehicle/` makes the decisions."""
