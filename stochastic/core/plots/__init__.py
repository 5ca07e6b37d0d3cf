"""What all plots share, and the picture of a study, which circuits and models both have."""
