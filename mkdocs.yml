site_name: CrossReg
site_dir: build/site
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: readthedocs
nav:
  - index.md
  - Tutorial:
      - tutorial/first-run.md
  - Tasks:
      - tasks/which-algorithm.md
      - tasks/checking-results.md
      - tasks/many-layers.md
      - tasks/dem.md
      - tasks/large-rasters.md
      - tasks/troubleshooting.md
  - Reference:
      - reference/algorithms.md
      - reference/inputs.md
      - reference/outputs.md
      - reference/messages.md
      - reference/command-line.md
      - reference/python-api.md
      - reference/transform-format.md
      - reference/glossary.md
      - benchmarks.md
  - Explanation:
      - explanation/how-it-works.md
      - explanation/accuracy.md
      - explanation/divergence.md
      - explanation/features.md
      - explanation/choosing-a-measure.md
      - explanation/sources.md
      - architecture.md
