"""The engine that fills a network's subchannels, one admission at a time."""
