"""From a problem and an adversary to a batch of episodes that can be stepped."""
