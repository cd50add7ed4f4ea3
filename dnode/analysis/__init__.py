"""What is made of scenarios and results: maps, layouts, series of studies and reports."""
