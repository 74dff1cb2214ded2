"""Design for a sample time: on a continuous stand-in, and then checked on the sampled loop."""
