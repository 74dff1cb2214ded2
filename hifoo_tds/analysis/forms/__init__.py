"""The form on which all analysis runs, with its scales, its limits and its gradients."""
