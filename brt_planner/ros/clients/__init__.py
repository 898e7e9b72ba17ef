"""The ROS side of `brt demo` and `brt doctor`, which watch running nodes."""
