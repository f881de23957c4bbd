"""One frame to its likeliest places: cost, swarm and Gauss-Newton."""
