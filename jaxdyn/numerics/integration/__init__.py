"""Initial value problems: diffrax's methods, with a step and its control written out over lanes."""
