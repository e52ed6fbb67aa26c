"""The environments: one batched engine, and thin adapters on it."""
