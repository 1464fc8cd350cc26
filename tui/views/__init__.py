"""The operator's own view: what is shown, the slow chart and the pressure-volume loops."""
