# One real day of GRACE-A from local files, with CODE's products and JPL's orbit:
#   snakemake --cores 8 --configfile config/examples/grace-a-2007-03-21.yaml --config data_dir=DIR
campaign: grace-a-2007-03-21
satellites: [grace-a]
start: "2007-03-21"
end: "2007-03-22"
series: code-final
slr: false
sources:
  observations:
    # DIR is the day's folder, or the folder above it.
    mirrors: &folders ["{data_dir}", "{data_dir}/grace-a-2007-03-21"]
    names: ["graa{doy}0.{yy}o.gz", "graa{doy}0.{yy}o"]
  reference:
    mirrors: *folders
    names: ["GRAA_{yy}_{doy}.sp3.gz", "GRAA_{yy}_{doy}.sp3"]
  orbits:
    mirrors: *folders
    names: ["cod{week}{dow}.sp3.gz", "cod{week}{dow}.sp3"]
  clocks:
    mirrors: *folders
    names: ["cod{week}{dow}.clk.gz", "cod{week}{dow}.clk"]
  antex:
    mirrors: *folders
    names: [igs05_1402.atx.gz, igs05_1402.atx]
