"""How to make a page, and the tables and files beside it."""
