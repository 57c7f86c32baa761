"""Configuration, arcs and paths, each rule's job, monthly statistics."""
