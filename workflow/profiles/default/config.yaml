# Snakemake reads this by itself.
keep-going: true        # a job that fails holds up only what needs it
rerun-incomplete: true  # go on after a kill
show-failed-logs: true
scheduler: greedy       # the jobs are too short to be worth optimising their order
