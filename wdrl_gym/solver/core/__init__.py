"""The game, and the one Bellman back-up that everything else is built on."""
