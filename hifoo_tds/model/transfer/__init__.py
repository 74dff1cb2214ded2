"""Transfer functions: ratios of quasi-polynomials, and their realisation."""
