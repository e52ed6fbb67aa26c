"""The radio model: draw a channel, choose powers, score an allocation."""
