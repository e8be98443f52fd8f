"""Sequential sampling: which runs to make next."""
