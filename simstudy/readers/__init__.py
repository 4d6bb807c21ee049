"""A file as a data frame, with a module for each format. Nothing here knows of trials."""
