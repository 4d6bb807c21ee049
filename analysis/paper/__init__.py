"""The report on the whole paper: its claims, its tables, and our verdicts on them."""
