"""Fast, unchecked evaluations of a closed loop, with gradients."""
