"""From runs to responses: how they lie, and the fit of each approach."""
