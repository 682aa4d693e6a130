"""What a schedule does to the real network, and what one dispatch of the whole network would cost."""
