"""The stages: each reads artifacts, calls the numerics and writes artifacts."""
