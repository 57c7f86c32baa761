# Peng and Wu's campaign: GRACE-A and -B, 1 to 29 February 2008, from the real archives.
# A --configfile is read on top of this one. docs/configuration.md lists every key.
campaign: grace-2008-02
satellites: [grace-a, grace-b]
start: "2008-02-01"
end: "2008-03-01"  # exclusive
methods: [paper, refined]
series: igs-final
