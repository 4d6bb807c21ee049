"""From a request to a stored run: plan, simulate what is missing, summarise."""
