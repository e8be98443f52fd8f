"""The parts of the reader of tables: what people put around their numbers."""
