"""A recorded flight in, the vehicle's model out."""
