"""The commands that remake the figures in docs/accuracy.md and docs/speed.md."""
