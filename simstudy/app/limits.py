"""The most that the page accepts, so that one visitor cannot take a shared server from the rest."""

DATA_BYTES = 50_000_000
DESIGN_BYTES = 1_000_000
MESSAGE_BYTES = 70_000_000  # a data file in base64
CHARACTERS = 1_000  # in one field
COLUMNS = 2_000
ARMS = 6  # in the form; a design file may have more
WHAT_IFS = 4
REPLICATES = 100_000

VISITORS = 20  # open pages
JOBS = 4  # simulations at once, and as many quick jobs beside them
JOB_SECONDS = 900
JOB_BYTES = 4_000_000_000
