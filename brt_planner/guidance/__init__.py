"""What only proposes a route: the distance field, the roadmap and kinematic estimates."""
