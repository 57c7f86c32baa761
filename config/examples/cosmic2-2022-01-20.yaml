# Half a real day of COSMIC-2's satellite C211, with GPS and GLONASS and an antenna that looks
# backwards. There is no reference orbit, so the reduced-dynamic orbit checks the kinematic one.
#   snakemake --cores 8 --configfile config/examples/cosmic2-2022-01-20.yaml --config data_dir=DIR
campaign: cosmic2-2022-01-20
satellites: [c211]
start: "2022-01-20"
end: "2022-01-20T12:00"
methods: [refined, reduced-dynamic]
series: code-final
slr: false
satellite_data:
  c211:
    period_s: 5730
    # No offset is published with these files, so the orbit is that of the antenna.
    antenna_l1_m: [0.0, 0.0, 0.0]
    # 75° backwards from the zenith, as read off the observed sky.
    antenna_boresight: [-0.966, 0.0, -0.259]
sources:
  observations:
    names: ["C211{doy}0.{yy}O.gz", "C211{doy}0.{yy}O"]
    # DIR is the day's folder, or the folder above it.
    mirrors: &mirrors ["{data_dir}", "{data_dir}/cosmic2-2022-01-20"]
  orbits: {mirrors: *mirrors, names: ["COD0MGXFIN_{yyyy}{doy}0000_01D_05M_ORB.SP3.gz"]}
  antex: {mirrors: *mirrors, names: [igs14_2247_gps_glonass.atx.gz]}
  # Without clock files, the clocks are those of the orbit files.
  clocks: {mirrors: []}
  gravity:
    names: [GGM05S.gfc.gz, GGM05S.gfc]
    mirrors: ["{data_dir}", "{data_dir}/gravity", "{data_dir}/../gravity"]
