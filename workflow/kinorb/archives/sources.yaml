# Where each product comes from. docs/configuration.md explains the keys and how to override them.
# Mirrors are tried in order, each with every name. Those with `login` need an Earthdata account
# and are passed over without one.

level1b:
  names: ["grace_1B_{date}_02.tar.gz"]
  mirrors:
    - https://isdc-data.gfz.de/grace/Level-1B/JPL/INSTRUMENT/RL02/{yyyy}
    - url: https://archive.podaac.earthdata.nasa.gov/podaac-ops-cumulus-protected/GRACE_L1B_GRAV_JPL_RL02
      login: true

# Given mirrors, these take the place of Level-1B's GPS1B, SCA1B and GNV1B.
observations: {}
attitude: {}
reference: {}

series:
  igs-final:
    orbits:
      names: ["igs{week}{dow}.sp3.Z"]
      long_names: ["IGS0OPSFIN_{yyyy}{doy}0000_01D_15M_ORB.SP3.gz"]
      mirrors: &igs
        - &cddis
          url: https://cddis.nasa.gov/archive/gnss/products/{week}
          login: true
          checksums: SHA512SUMS
        - https://igs.bkg.bund.de/root_ftp/IGS/products/orbits/{week}
        - https://igs.bkg.bund.de/root_ftp/IGS/products/{week}
        - http://garner.ucsd.edu/pub/products/{week}
        - ftp://igs.gnsswhu.cn/pub/gps/products/{week}
        - ftp://nfs.kasi.re.kr/gps/products/{week}
        - ftp://igs.ign.fr/pub/igs/products/{week}
    clocks:
      names: ["igs{week}{dow}.clk_30s.Z"]
      long_names: ["IGS0OPSFIN_{yyyy}{doy}0000_01D_30S_CLK.CLK.gz"]
      mirrors: *igs
    antex: &antex
      mirrors:
        - url: https://files.igs.org/pub/station/general/pcv_archive
          names: ["{release}.atx", "{release}.atx.gz"]
        - url: https://files.igs.org/pub/station/general
          names: ["{model}.atx", "{model}.atx.gz"]

  code-final:
    orbits:
      names: ["cod{week}{dow}.eph.Z"]
      long_names: ["COD0OPSFIN_{yyyy}{doy}0000_01D_05M_ORB.SP3.gz"]
      mirrors:
        - url: https://www.aiub.unibe.ch/download/CODE/{yyyy}
          names: ["COD{week}{dow}.EPH.Z"]
        - *cddis
    clocks:
      names: ["cod{week}{dow}.clk.Z"]
      long_names: ["COD0OPSFIN_{yyyy}{doy}0000_01D_30S_CLK.CLK.gz"]
      mirrors:
        - url: https://www.aiub.unibe.ch/download/CODE/{yyyy}
          names: ["COD{week}{dow}.CLK.Z"]
        - *cddis
    antex: *antex

normal_points:
  mirrors:
    - url: https://cddis.nasa.gov/archive/slr/data/npt/{target}/{yyyy}
      names: ["{target}.{yy}{mm}", "{target}.{yy}{mm}.Z", "{target}.{yy}{mm}.gz"]
      login: true
    - url: https://edc.dgfi.tum.de/pub/slr/data/npt/{target}/{yyyy}
      names: ["{target}.{yyyy}{mm}"]
    - url: https://edc.dgfi.tum.de/pub/slr/data/npt_crd/{target}/{yyyy}
      names: ["{target}_{yyyy}{mm}.npt"]
    - url: https://edc.dgfi.tum.de/pub/slr/data/npt_crd_v2/{target}/{yyyy}
      names: ["{target}_{yyyy}{mm}.np2"]

stations:
  names: ["SLRF2020_POS+VEL_2025.02.05.snx"]
  mirrors:
    - url: https://edc.dgfi.tum.de/media/docs
      names: ["SLRF2020_POS+VEL_2026.02.05.snx"]
    - https://ilrs.cddis.eosdis.nasa.gov/docs/2025
    - https://ilrs.gsfc.nasa.gov/docs/2025

eccentricities:
  mirrors:
    - url: https://edc.dgfi.tum.de/media/docs
      names: ["slrecc.260527.ILRS.une.snx"]
    - url: https://ilrs.gsfc.nasa.gov/docs/2026
      names: ["slrecc.260527.ILRS.xyz.snx"]
    - url: https://cddis.nasa.gov/archive/slr/slrocc
      names: ["ecc_xyz.snx"]
      login: true

post_seismic:
  names: ["ITRF2020-psd-slr.dat"]
  mirrors: ["https://itrf.ign.fr/ftp/pub/itrf/itrf2020"]

data_handling:
  mirrors:
    - url: https://edc.dgfi.tum.de/media/docs
      names: ["ILRS_Data_Handling_File_20260527.snx"]
    - url: https://ilrs.gsfc.nasa.gov/docs/2025
      names: ["ILRS_Data_Handling_File_20250513.snx"]

# Loading coefficients are computed on request and have no fixed address: name your own file.
ocean_loading: {}
