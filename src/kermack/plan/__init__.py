"""A scenario lowered to what engines, theory and inference read."""
