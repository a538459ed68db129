"""Modbus over TCP and serial lines. Only the four read functions exist here."""
