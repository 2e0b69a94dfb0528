"""The scenario language: schema, expressions and distributions."""
