"""One folder for each question that a user can ask. The modules beside them hold what several questions share."""
