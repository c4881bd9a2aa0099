"""How a node talks: MQTT, the delivery of records, and the time."""
