"""From scores to decisions: calibration, verification, out-of-distribution checks, back ends."""
