"""What the results of all analyses share: JSON, tables, digits, and the rows of a study."""
