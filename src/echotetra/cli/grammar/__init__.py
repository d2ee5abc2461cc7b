"""The options of each command. Nothing here imports astropy, so that help is quick."""
