"""From a table of cases, typed in or naming recordings, to the values that a calibration fits."""
