site_name: choicezoo
site_description: NumPyro models for choices that depend on other choices
use_directory_urls: false  # so that links also work when the pages are opened as files

nav:
  - Overview: index.md
  - Models:
      - Adoption: adoption.md
      - Audience: audience.md
      - Baskets: baskets.md
      - Coviewing: coviewing.md
      - Logit: logit.md
      - Partners: partners.md
  - Guides:
      - tables.md
      - fitting.md
      - Decisions and tables: decisions.md
      - priors.md
      - populations.md
      - instruments.md
      - trust.md
      - scale.md
      - Adding a term: extending.md
      - A model of your own: own-model.md
  - Reference:
      - reference/zoo.md
      - reference/adoption.md
      - reference/audience.md
      - reference/baskets.md
      - reference/coviewing.md
      - reference/logit.md
      - reference/partners.md
  - Background:
      - How it samples: sampling.md
      - benchmarks.md
      - development.md

# A hook writes the files in docs/tables/ into the benchmarks' page.
exclude_docs: |
  /tables/
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the reader's own fonts, so that a page fetches nothing
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [assets/site.css]
hooks: [docs/assets/mathematics.py, docs/assets/reference.py, docs/assets/tables.py]
watch: [zoo]

markdown_extensions:
  - admonition
  - attr_list
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""]}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - autorefs
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, and never import it
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
