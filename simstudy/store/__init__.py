"""A run's folder: Parquet files, the manifest, and summaries of them."""
