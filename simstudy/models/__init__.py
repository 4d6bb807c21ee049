"""What a generative model is, and what follows from one."""
