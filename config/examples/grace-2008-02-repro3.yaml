# February 2008 again, under the IGS's third reprocessing, whose biases allow ambiguity resolution.
# Level-1B and laser data that the default campaign has fetched are not fetched again.
#   snakemake --cores 8 --configfile config/examples/grace-2008-02-repro3.yaml
campaign: grace-2008-02-repro3
series: igs-repro3
export: [sp3, kin]
