"""The cluster design: yardsticks, bounds, estimates and simulation for surveys of areas."""
