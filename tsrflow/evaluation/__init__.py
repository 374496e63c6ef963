"""Every metric of the project, with confidence intervals, paired tests and calibration."""
