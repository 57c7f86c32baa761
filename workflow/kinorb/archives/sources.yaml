# Where each product comes from. docs/downloads.md explains the keys and how to override them.
# Mirrors are tried in order, each with every name. Those with `login` need an Earthdata account
# and are skipped without one. All mirrors of a product hold one edition of it, or results would
# depend on which host answers.
#
# `retired` lists the mirrors that earlier releases asked. They are not asked now, unless `hosts`
# gives their host another address, but a campaign keeps the files that it has from them.

# By the satellite's mission.
level1b:
  grace:
    names: ["grace_1B_{date}_02.tar.gz"]
    mirrors:
      - https://isdc-data.gfz.de/grace/Level-1B/JPL/INSTRUMENT/RL02/{yyyy}
      - url: https://archive.podaac.earthdata.nasa.gov/podaac-ops-cumulus-protected/GRACE_L1B_GRAV_JPL_RL02
        login: true
  grace-fo:
    names: ["gracefo_1B_{date}_RL04.ascii.noLRI.tgz"]
    mirrors:
      - https://isdc-data.gfz.de/grace-fo/Level-1B/JPL/INSTRUMENT/RL04/{yyyy}

series:
  igs-final:
    since: 2006-11-05  # week 1400, the first with absolute antenna models
    products:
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
          - https://garner.ucsd.edu/pub/products/{week}
          - http://garner.ucsd.edu/pub/products/{week}  # not every system trusts its certificate
          - ftp://igs.gnsswhu.cn/pub/gps/products/{week}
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
          # RTKLIB's copy of igs05_1627.atx.
          - url: https://raw.githubusercontent.com/tomojitakasu/RTKLIB/71db0ffa0d9735697c6adfd06fdf766d0e5ce807/data
            names: ["{model}.atx"]
            sha256: {igs05.atx: b6d0f642d0732da90254ab843c2a21d78c7f4bb11f76a3f23a69b888aba94e9c}
    retired:
      orbits: &kasi ["ftp://nfs.kasi.re.kr/gps/products/{week}"]
      clocks: *kasi

  code-final:
    since: 2006-11-05
    products:
      orbits:
        names: ["cod{week}{dow}.eph.Z"]
        long_names: ["COD0OPSFIN_{yyyy}{doy}0000_01D_05M_ORB.SP3.gz"]
        mirrors:
          - url: &aiub https://www.aiub.unibe.ch/download/CODE/{yyyy}
            names: ["COD{week}{dow}.EPH.Z"]
          - *cddis
      clocks:
        names: ["cod{week}{dow}.clk.Z", "cod{week}{dow}_v3.clk.Z"]
        long_names: ["COD0OPSFIN_{yyyy}{doy}0000_01D_30S_CLK.CLK.gz"]
        mirrors:
          - {url: *aiub, names: ["COD{week}{dow}.CLK.Z", "COD{week}{dow}_v3.CLK.Z"]}
          - *cddis
      antex: *antex
      biases:
        names: ["COD{week}{dow}.BIA.Z"]
        long_names: ["COD0OPSFIN_{yyyy}{doy}0000_01D_01D_OSB.BIA.gz"]
        mirrors:
          - {url: *aiub, since: 2018-06-03}  # week 2004, the first with phase biases
          - {<<: *cddis, since: 2022-11-27}
      # When the files with short names begin is not known, so only the long ones are asked for.
      gps_attitude:
        names: ["COD0OPSFIN_{yyyy}{doy}0000_01D_30S_ATT.OBX.gz"]
        mirrors:
          - {url: *aiub, since: 2022-11-27}
          - {<<: *cddis, since: 2022-11-27}

  igs-repro3:
    since: 1995-01-01
    until: 2021-01-01
    antenna_model: igsR3
    products:
      orbits:
        names: ["IGS2R03FIN_{yyyy}{doy}0000_01D_05M_ORB.SP3.gz"]
        mirrors:
          - &whu_orbits ftp://igs.gnsswhu.cn/pub/whu/phasebias/{yyyy}/orbit
          - &cddis_repro3
            <<: *cddis
            url: https://cddis.nasa.gov/archive/gnss/products/{week}/repro3
      clocks:
        names: ["IGS2R03FIN_{yyyy}{doy}0000_01D_30S_CLK.CLK.gz"]
        mirrors:
          - ftp://igs.gnsswhu.cn/pub/whu/phasebias/{yyyy}/clock
          - *cddis_repro3
      antex:
        names: ["{release}.atx", "{release}.atx.gz"]
        mirrors:
          - ftp://igs-rf.ign.fr/pub/IGSR3
      biases:  # with phase biases from 2000
        names: ["IGS2R03FIN_{yyyy}{doy}0000_01D_01D_OSB.BIA.gz"]
        mirrors:
          - ftp://igs.gnsswhu.cn/pub/whu/phasebias/{yyyy}/bias
          - *cddis_repro3
      gps_attitude:
        names: ["IGS2R03FIN_{yyyy}{doy}0000_01D_30S_ATT.OBX.gz"]
        mirrors: [*whu_orbits, *cddis_repro3]

products:
  # Given mirrors, these take the place of Level-1B's GPS1B, SCA1B, GNV1B and KBR1B.
  observations: {}
  attitude: {}
  reference: {}
  twin_ranges: {}

  # For a series that has none.
  biases: {}
  gps_attitude: {}

  # The stations went from CSTG to CRD by 2012, and to its version 2 in 2022. Each format comes
  # first in its own years, since a file in another may hold only some of the stations.
  normal_points:
    mirrors:
      - url: &edc_crd_2 https://edc.dgfi.tum.de/pub/slr/data/npt_crd_v2/{target}/{yyyy}
        names: &crd_2 ["{target}_{yyyy}{mm}.np2"]
        since: 2022-08-01
      - url: https://cddis.nasa.gov/archive/slr/data/npt_crd_v2/{target}/{yyyy}
        names: *crd_2
        login: true
        since: 2022-08-01
      - url: &edc_crd_1 https://edc.dgfi.tum.de/pub/slr/data/npt_crd/{target}/{yyyy}
        names: &crd_1 ["{target}_{yyyy}{mm}.npt"]
        since: 2012-05-01
      - url: https://cddis.nasa.gov/archive/slr/data/npt_crd/{target}/{yyyy}
        names: *crd_1
        login: true
        since: 2012-05-01
      - url: https://cddis.nasa.gov/archive/slr/data/npt/{target}/{yyyy}
        names: ["{target}.{yy}{mm}", "{target}.{yy}{mm}.Z", "{target}.{yy}{mm}.gz"]
        login: true
      - url: https://edc.dgfi.tum.de/pub/slr/data/npt/{target}/{yyyy}
        names: ["{target}.{yyyy}{mm}"]
      - {url: *edc_crd_1, names: *crd_1}
      - {url: *edc_crd_2, names: *crd_2}

  stations:
    # For a mirror of the user's own, which may hold the edition that earlier releases looked for.
    names: ["SLRF2020_POS+VEL_2025.02.05.snx", "SLRF2020_POS+VEL_2026.02.05.snx"]
    mirrors:
      - url: &edc_docs https://edc.dgfi.tum.de/media/docs
        names: &slrf ["SLRF2020_POS+VEL_2026.02.05.snx"]
      - url: &ilrs_docs https://ilrs.gsfc.nasa.gov/docs/2026
        names: *slrf

  eccentricities:
    mirrors:
      - {url: *edc_docs, names: &eccentricities ["slrecc.260527.ILRS.une.snx"]}
      - {url: *ilrs_docs, names: *eccentricities}

  post_seismic:
    names: ["ITRF2020-psd-slr.dat"]
    mirrors: ["https://itrf.ign.fr/ftp/pub/itrf/itrf2020"]

  data_handling:
    mirrors:
      - {url: *edc_docs, names: &data_handling ["ILRS_Data_Handling_File_20260527.snx"]}
      - {url: *ilrs_docs, names: *data_handling}

  # Loading coefficients are computed on request and have no fixed address: name your own file.
  ocean_loading: {}

  # For the method reduced-dynamic: CSR's GGM05S, in ICGEM's format.
  gravity:
    names: ["GGM05S.gfc"]
    mirrors:
      - https://icgem.gfz.de/getmodel/gfc/06a6faa24892df587d29c8a345e09e7031428cf97d4fcc9435b31ae8e4ccc021
      # The copy of the package brahe.
      - url: https://raw.githubusercontent.com/duncaneddy/brahe/68b02560fc316bdf3389713cba3d10d7cabb6d4f/data/gravity_models
        sha256: {GGM05S.gfc: f8aa32421c1f3af48eb3ee5eff0bc414b3bc107be98aada2ed1b9518e52610af}

retired:
  stations:
    - https://ilrs.cddis.eosdis.nasa.gov/docs/2025
    - https://ilrs.gsfc.nasa.gov/docs/2025
  eccentricities:
    - {url: *ilrs_docs, names: ["slrecc.260527.ILRS.xyz.snx"]}
    - {url: "https://cddis.nasa.gov/archive/slr/slrocc", names: ["ecc_xyz.snx"], login: true}
  data_handling:
    - {url: "https://ilrs.gsfc.nasa.gov/docs/2025", names: ["ILRS_Data_Handling_File_20250513.snx"]}
  gravity:
    - https://icgem.gfz-potsdam.de/getmodel/gfc/06a6faa24892df587d29c8a345e09e7031428cf97d4fcc9435b31ae8e4ccc021
