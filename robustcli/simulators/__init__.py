"""Running the simulator."""
