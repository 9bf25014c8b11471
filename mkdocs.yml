site_name: geocrust
site_description: Seismic models of the Earth's crust
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/site.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
  palette: { primary: teal }
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, { toc: { permalink: true } }]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
nav:
  - Start: index.md
  - Gallery: gallery.md
  - Tutorials:
      - tutorials/dinarides.md
      - tutorials/central-italy.md
      - tutorials/stations.md
      - coming-from.md
  - Models:
      - conventions.md
      - recipes.md
      - interpolation.md
      - merging.md
      - figures.md
  - Earthquakes:
      - location.md
      - minimum-1d.md
      - relocation.md
      - tomography.md
  - Waves and heat:
      - receiver-functions.md
      - ccp.md
      - joint-inversion.md
      - temperature.md
  - Formats:
      - formats.md
      - formats/picks-and-stations.md
      - formats/community-models.md
      - formats/grids.md
      - formats/location-programs.md
      - formats/fmtomo.md
      - formats/specfem.md
  - Python:
      - python.md
      - plugins.md
      - clusters.md
  - Reference:
      - reference/commands.md
      - reference/plugins.md
      - reference/recipe.md
      - reference/api.md
  - The project:
      - validation.md
      - benchmarks.md
      - architecture.md
      - CONTRIBUTING.md
