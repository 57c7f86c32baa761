# conda env create -f envs/environment.yaml && conda activate kinorb && pip install --no-deps .
name: kinorb
channels: [conda-forge, bioconda, nodefaults]
dependencies:
  - python>=3.11
  - astropy-iers-data>=0.2025.1
  - jinja2>=3.1
  - matplotlib>=3.9
  - numpy>=2.2
  - pandas>=2.2
  - pyarrow>=17
  - pydantic>=2.9
  - pyerfa>=2.0.1.5
  - pyyaml>=6
  - requests>=2.32
  - rich>=13
  - scipy>=1.14
  - snakemake>=9.14,<10
  - snakemake-executor-plugin-slurm>=2.0
  - urllib3>=2.2
  - pip
  - pip:
      - hatanaka>=2.8
      - ncompress>=1.0.2
      - pyhardisp>=0.2.4
