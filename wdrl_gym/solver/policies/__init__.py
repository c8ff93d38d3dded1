"""The kinds of policy, and the protocol that they share."""
