"""Work on whole runs and layouts: replay, scores, calibration, survey and coverage."""
