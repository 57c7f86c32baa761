# Snakemake reads this by itself. It sets no resources and no rate limit, as those would take the
# place of a site profile's.
keep-going: true        # a job that fails holds up only what needs it
rerun-incomplete: true  # go on after a kill
show-failed-logs: true
logger: [kinorb]        # a progress bar, warnings and failures; -p or --verbose shows everything

# The jobs are too short to be worth optimising their order, and in each round the scheduler looks
# at every input of every job that it considers.
scheduler: greedy
scheduler-subsample: 8

# Snakemake hashes each input once for every output. That is worth it for the downloads' checksum
# files, but not for a month's thousand tables, which it then judges by their time stamps alone.
max-checksum-file-size: 10KB
