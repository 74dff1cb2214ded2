"""Large sparse systems, analysed through a projection."""
