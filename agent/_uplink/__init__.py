"""Messages, and their delivery to the MQTT broker."""
