"""OPC UA. Only `spec` and `trust` may be imported without loading asyncua."""
