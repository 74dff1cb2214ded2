"""The worst case, and stability, over a box of uncertain numbers."""
