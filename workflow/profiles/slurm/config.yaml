# snakemake --profile workflow/profiles/slurm
# docs/cluster.md says what a site must set, and how the resources were measured.
executor: slurm
jobs: 50
cores: 1         # of one submission: the executor runs the jobs of a group in turn
local-cores: 4   # downloads, on the login node
retries: 2       # each time with more memory and time
latency-wait: 60
keep-going: true
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy

default-resources:
  # slurm_account: my-project
  # slurm_partition: short
  mem_mb: 600 * attempt
  runtime: 1 * attempt  # minutes a job; a group asks for the sum

set-resources:
  estimate_antenna_map: {mem_mb: 1000 * attempt, runtime: 5 * attempt}
  summarize: {mem_mb: 1000 * attempt, runtime: 5 * attempt}
  write_report: {mem_mb: 1000 * attempt, runtime: 5 * attempt}

# A job takes under a second, so jobs go in batches. `solve` cannot share a group with
# `preprocess`, because the antenna map lies between them.
groups:
  parse: parsing
  prepare_ranges: ranging
  preprocess: screening
  solve: arcs
  compare: arcs
  slr: arcs
  write_daily_sp3: days
group-components:
  parsing: 64
  ranging: 8
  screening: 58
  arcs: 16
  days: 8
