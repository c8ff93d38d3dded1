"""The algebraic Riccati equation, and the steady state that its root gives."""
