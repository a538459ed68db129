"""The slow path: filter, exceedances, forecasts, summaries. It reads from the store and writes back to it."""
