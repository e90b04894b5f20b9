"""Where fixes go: files, the terminal, plots, the map, MQTT and MAVLink."""
