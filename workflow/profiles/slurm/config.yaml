# snakemake --profile workflow/profiles/slurm
# Each month is one submission, or each arc under `cluster_unit: arc`. docs/cluster.md says what a
# site must set.
executor: slurm
jobs: 100
cores: 1         # of one submission
local-cores: 2   # downloads, on the login node
retries: 2       # each time with more memory and time, and keeping the arcs that are done
latency-wait: 60
keep-going: true
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy

default-resources:
  # slurm_account: my-project
  # slurm_partition: short
  mem_mb: 1000 * attempt
  runtime: 10 * attempt  # minutes
