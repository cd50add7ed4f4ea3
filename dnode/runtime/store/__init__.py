"""The results folder: finished files, and the work that a broken job resumes from.

results         the names of the files, and reading them
folder          a study's folder, from beginning or resuming it to publishing its files
parts           the work so far, and how far a broken job got
identity        what must be the same for a study to be resumed
probes          the share of that which comes from trying a user's models
netcdf          writes results.nc
steps           writes steps.csv
track           writes track.geojson
products        the folder of a command that tracks nothing
scenario_files  a new scenario, such as a fit or a placement writes
"""
