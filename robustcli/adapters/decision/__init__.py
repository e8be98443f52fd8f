"""What a person decides by: several objectives, the gain over today, and other choices."""
