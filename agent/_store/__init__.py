"""The SQLite store: the record of the station, and the only queue."""
