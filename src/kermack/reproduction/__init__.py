"""Reproduction numbers of a plan. They live here because `bind` solves `{for_r0: ...}`."""
