"""What lies between the controller and the rotors: setpoints, inner loop and autopilot link."""
