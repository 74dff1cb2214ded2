"""From plain values, as MATLAB lays them out, to models."""
