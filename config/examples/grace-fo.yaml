# A month of GRACE-FO, with laser ranging and K-band:
#   snakemake --cores 8 --configfile config/examples/grace-fo.yaml
campaign: grace-fo-2020-01
satellites: [grace-c, grace-d]
start: "2020-01-01"
end: "2020-02-01"
