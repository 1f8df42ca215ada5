"""Survey designs on arrays: sampling stages, replicates, calibration and variance."""
