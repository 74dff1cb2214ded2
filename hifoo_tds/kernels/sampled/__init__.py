"""The closed loop, evaluated from a plant's sampled response."""
